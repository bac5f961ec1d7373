// The table of every study. packing.py describes its data. Only one page of rows is ever in the
// document, and values enter it as text, never as markup.

const PAGE = 20;
const section = document.getElementById("studies");
const headings = [...section.querySelectorAll("th[data-column]")];
const searches = [...section.querySelectorAll("input[data-search]")];
const [method, subset, count, previous, next] = ["method", "subset", "count", "previous", "next"]
  .map((id) => document.getElementById(id));

async function unpacked(id) {
  const binary = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

// Each column's texts and each row's code. Code 0 is a row with no value.
async function readColumns() {
  const texts = Object.entries(await (await unpacked("texts")).json());
  const bytes = new Uint8Array(await (await unpacked("codes")).arrayBuffer());
  const n = bytes.length / 4 / texts.length;
  return Object.fromEntries(texts.map(([name, own], column) => {
    const codes = new Uint32Array(n);
    for (let byte = 0; byte < 4; byte++) {
      const first = (4 * column + byte) * n;
      for (let row = 0; row < n; row++) codes[row] |= bytes[first + row] << (8 * byte);
    }
    return [name, { texts: ["-", ...own], codes }];
  }));
}

count.textContent = "Loading…";
const columns = await readColumns().catch((error) => {
  count.textContent = "This browser cannot unpack the table. Try a newer one.";
  throw error;
});
const everyRow = columns.unit.codes.map((_, row) => row);
const text = (name, row) => columns[name].texts[columns[name].codes[row]];
let order = everyRow;
let matching = everyRow;
let first = 0;

// A counting sort. It is stable, so ties stay in order of clarity, and rows with no value go last.
function sorted({ texts, codes }, descending) {
  const key = (code) => (code === 0 ? texts.length : descending ? texts.length - code : code);
  const starts = new Uint32Array(texts.length + 2);
  for (const code of codes) starts[key(code) + 1]++;
  for (let at = 1; at < starts.length; at++) starts[at] += starts[at - 1];
  const rows = new Uint32Array(codes.length);
  codes.forEach((code, row) => { rows[starts[key(code)]++] = row; });
  return rows;
}

function searchTest(input) {
  const wanted = input.value.trim().toLowerCase();
  const exact = /^".*"$/.test(wanted) ? wanted.slice(1, -1) : null;
  const matches = (value) => (exact === null ? value.includes(wanted) : value === exact);
  const searched = input.dataset.search.split(" ").map((name) => ({
    codes: columns[name].codes,
    hits: columns[name].texts.map((value) => matches(value.toLowerCase())),
  }));
  return (row) => searched.some(({ codes, hits }) => hits[codes[row]]);
}

function filter() {
  const tests = searches.filter((input) => input.value.trim()).map(searchTest);
  const [chosen, bit] = [method.value, Number(subset.value)];
  if (chosen) tests.push((row) => text("method", row) === chosen);
  if (bit) tests.push((row) => (columns.subsets.codes[row] - 1) & bit);
  matching = tests.length ? order.filter((row) => tests.every((test) => test(row))) : order;
  show(0);
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function shellWord(word) {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

// What draws this study: a command for a stored run, and Python for one that was in memory.
function command(row) {
  const keys = ["product", "unit", "start"].map((name) => [name, text(name, row)])
    .filter(([, value]) => value);
  if (section.dataset.run) {
    const flags = keys.map(([name, value]) => `--${name} ${shellWord(value)}`);
    return ["scdask report", shellWord(section.dataset.run), ...flags].join(" ");
  }
  const keywords = keys.map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return `result.select(${keywords.join(", ")}).report("study.html")`;
}

function addRow(body, row) {
  const status = text("status", row);
  const [doubts, records] = ["doubts", "records"]
    .map((name) => text(name, row).split("\n").filter(Boolean));
  const line = add(body, "tr");
  const label = status !== "ok" ? "failed" : doubts.length ? "doubts" : "ok";
  const opener = add(add(line, "td"), "button", { textContent: label, ariaExpanded: "false" });
  for (const { dataset, className } of headings) {
    const textContent = text(dataset.column, row);
    add(line, "td", { className, textContent, title: className === "words" ? textContent : "" });
  }

  const more = add(body, "tr", { className: "more", hidden: true });
  const box = add(add(more, "td", { colSpan: headings.length + 1 }), "div");
  for (const remark of status === "ok" ? doubts : [`No estimate: ${status}`, ...doubts]) {
    add(box, "p", { textContent: remark });
  }
  if (records.length) {
    const folded = add(box, "details");
    add(folded, "summary", { textContent: `For the record (${records.length})` });
    for (const record of records) add(folded, "p", { textContent: record });
  }
  add(box, "code", { textContent: command(row) });
  opener.onclick = () => {
    more.hidden = !more.hidden;
    opener.ariaExpanded = String(!more.hidden);
  };
}

function show(from) {
  first = from;
  const rows = matching.subarray(first, first + PAGE);
  const body = section.querySelector("tbody");
  body.replaceChildren();
  rows.forEach((row) => addRow(body, row));
  const [low, high, total] = [first + 1, first + rows.length, matching.length]
    .map((value) => value.toLocaleString("en"));
  count.textContent = rows.length ? `Rows ${low} to ${high} of ${total}` : "No row matches.";
  previous.disabled = first === 0;
  next.disabled = first + PAGE >= matching.length;
}

for (const heading of headings) {
  heading.querySelector("button").onclick = () => {
    const descending = heading.ariaSort === "ascending";
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.ariaSort = descending ? "descending" : "ascending";
    order = sorted(columns[heading.dataset.column], descending);
    filter();
  };
}
for (const input of searches) input.oninput = filter;
method.onchange = subset.onchange = filter;
previous.onclick = () => show(first - PAGE);
next.onclick = () => show(first + PAGE);
filter();
