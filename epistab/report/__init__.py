"""Results as text, LaTeX, HTML, Markdown, JSON and plots."""
