// The page: it asks the server about the text and the sliders, and draws the answers.

import { COLOURS, plot, short } from "./plot.js";

const $ = (id) => document.getElementById(id);
const make = (tag, properties = {}) => Object.assign(document.createElement(tag), properties);
const say = (holder, text) => holder.replaceChildren(make("p", { className: "message", textContent: text }));
const STYLES = { stable: [COLOURS[0], "none"], unstable: [COLOURS[1], "6 4"] };
const PANELS = { state: ["r0", "equilibria", "course", "spectrum"], diagram: ["diagram"], formulas: ["formulas"], model: [] };

let text = "", sliders = [], course = null, branches = null, busy = false;
const wanted = new Set();

function drawCourse() {
  if (!course || course.message) return say($("course"), course?.message ?? "");
  const series = course.states.map(({ values }, n) => ({ x: course.times, y: values, colour: COLOURS[n] }));
  const legend = course.states.map(({ name }, n) => [`━ ${name}`, COLOURS[n]]);
  plot($("course"), series, { xLabel: "time", yLabel: "states", xRange: [0, course.times.at(-1)], yKind: $("logarithmic").checked ? "log" : undefined, legend });
}

function drawDiagram() {
  if (!branches || branches.message) return say($("diagram"), branches?.message ?? "");
  const series = [], slider = sliders.find(({ name }) => name === $("vary").value);
  for (const { values, state, stability } of branches.branches) {
    for (let start = 0, n = 1; n < values.length; n++) {
      if (n < values.length - 1 && stability[n] === stability[start]) continue;
      const [colour, dash] = STYLES[stability[start]] ?? ["#777", "2 3"];
      series.push({ x: values.slice(start, n + 1), y: state.slice(start, n + 1), colour, dash });
      start = n;
    }
  }
  const marks = branches.points;
  series.push({ x: marks.map((p) => p.value), y: marks.map((p) => p.state), labels: marks.map((p) => p.type), colour: "#000", dots: true });
  const legend = [["━ stable", COLOURS[0]], ["╍ unstable", COLOURS[1]], ["│ the slider", COLOURS[3]], ...branches.notes.map((note) => [note, "#555"])];
  plot($("diagram"), series, { xLabel: slider.name, yLabel: $("show").value, xRange: [slider.low, slider.high], cursor: slider.value, legend });
}

function drawEquilibria({ rows, complete, message }) {
  if (message) return [$("equilibria"), $("spectrum")].forEach((holder) => say(holder, message));
  const names = [...$("show").options].map((option) => option.value), table = make("table");
  table.insertRow().append(...["", "kind", "stability", "rightmost root", ...names].map((name) => make("th", { textContent: name })));
  rows.forEach(({ kind, stability, state, re, im }, n) => {
    const root = re.length ? short(re[0]) + (im[0] ? ` ± ${short(Math.abs(im[0]))}i` : "") : "";
    const row = table.insertRow();
    row.append(...[`E${n}`, kind, stability, root, ...names.map((name) => short(state[name] ?? null))].map((cell) => make("td", { textContent: cell })));
    row.cells[2].className = stability;
  });
  $("equilibria").replaceChildren(table, make("small", { textContent: complete ? "There are no others." : "These come from a search: there may be others." }));
  const colour = (n) => COLOURS[n % COLOURS.length];
  const series = rows.map(({ re, im }, n) => ({ x: re, y: im, colour: colour(n), dots: true }));
  const legend = rows.map(({ kind }, n) => [`● E${n} ${kind}`, colour(n)]);
  plot($("spectrum"), series, { xLabel: "real part", yLabel: "imaginary part", xKind: "signed", yKind: "signed", shadeRight: true, legend });
}

function addSlider(slider) {
  const label = make("label", { innerHTML: slider.label, htmlFor: `slider-${slider.name}` });
  const range = make("input", { type: "range", id: label.htmlFor, min: slider.low, max: slider.high, step: "any" });
  const box = make("input", { type: "number", id: `value-${slider.name}`, step: "any", value: Number(slider.value.toPrecision(6)), ariaLabel: slider.name });
  range.value = slider.value;
  const moved = (value) => {
    if (!Number.isFinite(value)) return;
    slider.value = value;
    if (slider.name === $("vary").value) drawDiagram();
    ask("state", ...(slider.name === $("vary").value && !branches?.message ? [] : ["diagram"]));
  };
  range.oninput = () => moved((box.value = Number(range.valueAsNumber.toPrecision(4))));
  box.onchange = () => moved((range.value = box.valueAsNumber));
  $("sliders").append(label, range, box);
}

function offer(select, names, first) {
  const kept = names.includes(select.value) ? select.value : first;
  select.replaceChildren(...names.map((name) => new Option(name, name, false, name === kept)));
}

function addCopyButton(formula) {
  const button = formula.appendChild(make("button", { textContent: "Copy LaTeX" }));
  button.onclick = async () => {
    try {
      await navigator.clipboard.writeText(formula.querySelector("pre").textContent);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy LaTeX"), 1500);
    } catch {
      Object.assign(formula.querySelector("details"), { open: true }).style.display = "block";
    }
  };
}

const SHOW = {
  model(answer, asked) {
    [text, sliders, branches] = [asked, answer.sliders, null];
    document.title = `${($("name").textContent = answer.name)} · epistab`;
    $("sliders").replaceChildren();
    sliders.forEach(addSlider);
    $("notes").replaceChildren(...answer.notes.map((note) => make("li", { textContent: note })));
    offer($("vary"), sliders.map(({ name }) => name), answer.vary);
    offer($("show"), answer.states, answer.states[0]);
    ask("state", "diagram", "formulas");
  },
  state(answer) {
    $("r0").textContent = answer.r0.message ?? `R₀ = ${short(answer.r0.value, 5)}`;
    $("r0").classList.toggle("message", Boolean(answer.r0.message));
    drawEquilibria(answer.equilibria);
    course = answer.course;
    drawCourse();
  },
  diagram(answer) {
    branches = answer;
    drawDiagram();
  },
  formulas({ sections }) {
    $("formulas").replaceChildren(...sections.flatMap(({ title, html, message }) => [
      make("h2", { textContent: title }),
      html ? make("div", { innerHTML: html }) : make("p", { className: "message", textContent: message }),
    ]));
    $("formulas").querySelectorAll(".formula").forEach(addCopyButton);
  },
};

// One request at a time, and always with the latest positions. A panel is dimmed until its answer is current.
async function ask(...questions) {
  for (const question of questions) {
    wanted.add(question);
    PANELS[question].forEach((id) => $(id).classList.add("stale"));
  }
  if (busy) return;
  busy = $("results").ariaBusy = true;
  while (wanted.size) {
    const question = Object.keys(SHOW).find((key) => wanted.has(key));
    const asked = question === "model" ? $("text").value : text;
    wanted.delete(question);
    const body = JSON.stringify({
      text: asked,
      values: Object.fromEntries(sliders.map(({ name, value }) => [name, value])),
      until: $("until").valueAsNumber || null,
      vary: $("vary").value,
      show: $("show").value,
    });
    const answer = await fetch(`/${question}`, { method: "POST", headers: { "Content-Type": "application/json" }, body })
      .then((response) => (response.status === 413 ? { error: "The text is too long." } : response.json()))
      .catch(() => ({ error: "The server does not answer. Start epistab explore again." }));
    if (question === "model") $("results").classList.toggle("stale", Boolean(answer.error));
    if (answer.error || question === "model" || (question === "state" && text === $("text").value)) $("error").textContent = answer.error ?? "";
    if (answer.error) continue;
    SHOW[question](answer, asked);
    if (!wanted.has(question)) PANELS[question].forEach((id) => $(id).classList.remove("stale"));
  }
  busy = $("results").ariaBusy = false;
}

let timer;
$("text").oninput = () => {
  clearTimeout(timer);
  timer = setTimeout(() => ask("model"), 500);
};
$("until").onchange = () => ask("state");
$("logarithmic").onchange = drawCourse;
$("vary").onchange = $("show").onchange = () => {
  branches = null;
  ask("diagram");
};
$("text").value = (await (await fetch("/text")).json()).text;
ask("model");
