// Added to a report by its tests: acts as a reader would, and prints what the page then shows.

const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((found) => found.textContent);
const column = (index) => texts(`#flow-table tbody td:nth-child(${index + 1})`);
const lit = () => texts("#network .node.on title").map((title) => title.split(":")[0]).sort();
const click = (selector) => document.querySelector(selector).dispatchEvent(new MouseEvent("click", { bubbles: true }));

function type(selector, text) {
  const input = document.querySelector(selector);
  input.value = text;
  input.dispatchEvent(new Event("input"));
}

function probe(steps) {
  const seen = faults.length > 0 ? null : steps();
  document.body.textContent = `RESULT ${encodeURIComponent(JSON.stringify({ seen, faults }))} END`;
}
