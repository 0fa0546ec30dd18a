// The Markdown extension leaves each formula in an element of this class, between \( \) or \[ \].
for (const element of document.querySelectorAll(".arithmatex")) {
  const formula = element.textContent.trim();
  katex.render(formula.slice(2, -2), element, { displayMode: formula.startsWith("\\["), throwOnError: false });
}
