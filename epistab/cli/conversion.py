"""What `epistab convert` prints and writes."""

import json
import sys

from epistab.api import Model
from epistab.cli.arguments import Options
from epistab.model.language.writing import model_file
from epistab.runtime.errors import EpistabError
from epistab.runtime.files import write_atomically
from epistab.symbolic.structure.siphons import infected_advice


def convert_model(subject: Model, options: Options) -> None:
    """A model that is as it was read keeps its text, with the comments."""
    options.check_outputs(type(subject))
    outputs = options.outputs or []
    for path in outputs:
        if subject.source.path and path.exists() and path.samefile(subject.source.path):
            raise EpistabError(f"'{path}' is the file that is read. Write to another")
    is_changed = options.settings or options.values or options.at is not None
    text = model_file(subject) if is_changed else subject.source.text
    advice = infected_advice(subject)
    for path in outputs:
        if path.suffix.lower() == ".model":
            write_atomically(path, text)
        else:
            subject.save(path)
        print(f"Wrote {path}", file=sys.stderr)
    if options.as_json:
        print(json.dumps({"text": text, "model": subject.to_json(), "notes": [*subject.notes, *advice]}))
    else:
        print(text.rstrip())
    for note in advice:
        print(note, file=sys.stderr)
