"use strict";

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const made = (tag, properties) => Object.assign(document.createElement(tag), properties);

// Each term links to the glossary, and shows its meaning in place when it is tapped, pointed at or reached by Tab.
const tip = document.body.appendChild(made("div", { id: "tip", role: "tooltip", hidden: true }));
let explained = null;

function explain(link) {
  explained?.removeAttribute("aria-describedby");
  explained = link;
  tip.hidden = !link;
  if (!link) return;
  const entry = document.getElementById(link.hash.slice(1));
  tip.replaceChildren(made("dfn", { textContent: `${entry.firstChild.textContent}: ` }), entry.querySelector("span").textContent);
  link.setAttribute("aria-describedby", "tip");
  tip.style.left = "0";
  const box = link.getBoundingClientRect();
  const below = box.bottom + tip.offsetHeight + 12 < innerHeight;
  tip.style.left = `${Math.max(8, Math.min(box.left, document.documentElement.clientWidth - tip.offsetWidth - 8))}px`;
  tip.style.top = `${scrollY + (below ? box.bottom + 6 : box.top - tip.offsetHeight - 6)}px`;
}

for (const element of all("[data-terms]")) {
  const letters = [...element.textContent];
  const pieces = [];
  let done = 0;
  for (const [start, end, anchor] of element.dataset.terms.split(" ").map((place) => place.split(":"))) {
    const link = made("a", { className: "term", href: `#term-${anchor}`, textContent: letters.slice(start, end).join("") });
    pieces.push(letters.slice(done, start).join(""), link);
    done = end;
  }
  element.replaceChildren(...pieces, letters.slice(done).join(""));
}
for (const kind of ["click", "focusin", "mouseover"]) {
  document.documentElement.addEventListener(kind, (event) => {
    const link = event.target.closest(".term");
    if (link && kind === "click") event.preventDefault();
    if (kind === "click" || !tip.contains(event.target)) explain(link);
  });
}
addEventListener("keydown", (event) => event.key === "Escape" && explain(null));
document.body.classList.add("scripted");
document.querySelector("header").after(made("p", {
  className: "aside on-screen", textContent: "Tap or point at a word with a dotted line to see what it means.",
}));

// A table that is wider than the screen turns into cards, so that no column is out of sight.
function fitTables() {
  const boxes = all(".table").filter((box) => !box.closest("[hidden]"));
  for (const box of boxes) box.classList.remove("cards");
  for (const box of boxes.filter((box) => box.scrollWidth > box.clientWidth)) {
    const headings = all("th", box).map((heading) => heading.textContent);
    for (const cell of all("td:not([data-label])", box)) {
      cell.dataset.label = headings[cell.cellIndex];
      cell.classList.toggle("blank", !cell.textContent.trim());
    }
    box.classList.add("cards");
  }
}

// A long table shows its leading rows until the rest are asked for. Paper gets them all, unless they would fill pages.
const MOST_PRINTED = 170;

function unfold(box) {
  if (!box.classList.contains("folded")) return;
  box.classList.remove("folded");
  box.nextElementSibling.remove();
  fitTables();
}

for (const box of all("[data-fold]")) {
  const { rows } = box.querySelector("tbody");
  const button = made("button", { type: "button", textContent: `Show ${(rows.length - 10).toLocaleString("en")} more` });
  button.addEventListener("click", () => { unfold(box); box.focus({ preventScroll: true }); });
  box.after(made("p", { className: "aside fold", textContent: `${box.dataset.fold}.` }));
  box.nextElementSibling.append(button);
  box.classList.add("folded");
  box.classList.toggle("long", rows.length > MOST_PRINTED);
  box.classList.toggle("narrow", rows[0].cells.length < 4);
}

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
  unfold(heading.closest(".table"));
}

for (const table of all("table:has(tbody tr:nth-child(4))")) {
  const headings = all("th", table);
  if (!headings[0].textContent) continue; // its rows are measures in different units
  for (const heading of headings) {
    heading.append(made("button", { type: "button", ariaLabel: `Sort by ${heading.textContent}` }));
    heading.addEventListener("click", (event) => event.target.closest(".term") || sortBy(heading));
  }
}

// One point shows at a time.
const choice = document.getElementById("point");
if (choice) {
  const [previous, next] = ["previous", "next"].map((id) => document.getElementById(id));
  const show = (index) => {
    choice.selectedIndex = index;
    all("article").forEach((panel, i) => { panel.hidden = i !== index; });
    previous.disabled = index === 0;
    next.disabled = index === choice.length - 1;
    fitTables();
  };
  choice.addEventListener("change", () => show(choice.selectedIndex));
  previous.addEventListener("click", () => show(choice.selectedIndex - 1));
  next.addEventListener("click", () => show(choice.selectedIndex + 1));
  document.getElementById("stepper").hidden = false;
  show(choice.selectedIndex);
}

// Paper gets the folded parts too. A part that is open for one point is open for all.
let opened = [];
addEventListener("beforeprint", () => {
  opened = all("details:not([open])");
  for (const part of opened) part.open = true;
  // Paper does not scroll, so a formula's width sets how large its print can be.
  for (const box of all(".formulas div")) box.style.setProperty("--ems", box.scrollWidth / parseFloat(getComputedStyle(box).fontSize));
});
addEventListener("afterprint", () => opened.forEach((part) => { part.open = false; }));
for (const part of all("details")) {
  part.addEventListener("toggle", () => {
    if (part.closest("[hidden]")) return;
    if (part.matches(".modes")) for (const other of all(".modes")) other.open = part.open;
    fitTables();
  });
}

// A phone also resizes as it scrolls, but only in height.
let width = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === width) return;
  width = innerWidth;
  explain(null);
  fitTables();
});
fitTables();
