// Passing and failing the scans of qc.html. The browser remembers the ratings, and Save writes them as a table for `stats`.
const rows = [...document.querySelectorAll("tr[data-subject]")];
const memory = `hierseg ratings of ${location.pathname}`;
let unsaved = false;

function remembered() {
  try {
    return new Map(JSON.parse(localStorage.getItem(memory)));
  } catch {
    return new Map(); // Some browsers give a local file no storage.
  }
}

// A rating belongs to one result. It is forgotten if the scan is labelled anew.
const keyOf = (row) => `${row.dataset.result} ${row.dataset.subject}`;

function show() {
  for (const row of rows) {
    for (const button of row.querySelectorAll("[data-rate]")) button.ariaPressed = String(button.dataset.rate === row.dataset.rating);
    row.querySelector("output").textContent = { pass: "Passed", fail: "Failed" }[row.dataset.rating] ?? "";
  }
  const count = (rating) => rows.filter((row) => row.dataset.rating === rating).length;
  document.getElementById("tally").textContent = `${count("pass")} passed, ${count("fail")} failed, ${count("")} not yet rated.`;
}

function rate(row, rating) {
  row.dataset.rating = rating;
  unsaved = true;
  try {
    localStorage.setItem(memory, JSON.stringify(rows.map((own) => [keyOf(own), own.dataset.rating])));
  } catch {
    // Then only Save keeps them.
  }
  show();
}

function save() {
  const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
  const lines = ["subject,qc", ...rows.map((row) => `${quoted(row.dataset.subject)},${row.dataset.rating}`), ""];
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([lines.join("\n")], { type: "text/csv" }));
  link.download = "qc.csv";
  link.click();
  unsaved = false;
}

const STEPS = { j: 1, ArrowDown: 1, k: -1, ArrowUp: -1 };
const RATINGS = { p: "pass", f: "fail", u: "" };

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const at = rows.indexOf(document.activeElement.closest("tr"));
  if (key in STEPS) {
    rows[at < 0 ? 0 : at + STEPS[key]]?.focus();
  } else if (key in RATINGS && at >= 0) {
    rate(rows[at], RATINGS[key]);
    if (RATINGS[key]) rows[at + 1]?.focus();
  } else if (key === "o" && at >= 0) {
    window.open(rows[at].querySelector("a").href);
  } else if (key === "s") {
    save();
  } else {
    return;
  }
  event.preventDefault();
});
window.addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
document.getElementById("save").addEventListener("click", save);

const earlier = remembered();
for (const row of rows) {
  row.dataset.rating = earlier.get(keyOf(row)) ?? "";
  for (const button of row.querySelectorAll("[data-rate]")) button.addEventListener("click", () => rate(row, button.dataset.rate));
}
show();
(rows.find((row) => !row.dataset.rating) ?? rows[0])?.focus({ preventScroll: true });
