"use strict";

// Any column sorts on a click: numbers by value, names in natural order, and gaps last.
const byName = new Intl.Collator("en", { numeric: true }).compare;

function numberIn(text) {
  if (text === "any") return Infinity;
  return text ? Number(text.replace(/[,%]/g, "").replace("∞", "Infinity")) : NaN;
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const textOf = (row) => row.cells[heading.cellIndex].textContent.trim();
  const compare = (first, second) => {
    if (!heading.classList.contains("n")) return sign * byName(textOf(first), textOf(second));
    const [a, b] = [first, second].map((row) => numberIn(textOf(row)));
    return isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : sign * ((a > b) - (a < b));
  };
  body.append(...[...body.rows].sort(compare));
}

for (const heading of document.querySelectorAll("th")) {
  if (!heading.textContent) continue;
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}

// One point shows at a time.
const choice = document.getElementById("point");
if (choice) {
  const [previous, next] = ["previous", "next"].map((id) => document.getElementById(id));
  const show = (index) => {
    choice.selectedIndex = index;
    document.querySelectorAll("article").forEach((panel, i) => { panel.hidden = i !== index; });
    previous.disabled = index === 0;
    next.disabled = index === choice.length - 1;
  };
  choice.addEventListener("change", () => show(choice.selectedIndex));
  previous.addEventListener("click", () => show(choice.selectedIndex - 1));
  next.addEventListener("click", () => show(choice.selectedIndex + 1));
  document.getElementById("stepper").hidden = false;
  show(choice.selectedIndex);
}
