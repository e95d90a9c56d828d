// Tables that sort by any column, and that can be searched when they are long.
// Names reach the page only through textContent and Option, so they are never read as markup.
const ROWS_WITHOUT_SEARCH = 10;
const compareText = new Intl.Collator(undefined, { numeric: true }).compare;
const byId = (id) => document.getElementById(id);

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function sortAndSearch(table) {
  if (!table.tHead) return;
  const body = table.tBodies[0];
  const rows = [...body.rows];
  for (const heading of rows.length > 1 ? table.tHead.rows[0].cells : []) {
    const title = heading.textContent;
    heading.replaceChildren();
    element(heading, "button", title).onclick = () => {
      // Numbers begin with the largest, and names with the first.
      const first = heading.classList.contains("number") ? "descending" : "ascending";
      const other = first === "ascending" ? "descending" : "ascending";
      const order = heading.ariaSort === first ? other : first;
      for (const cell of heading.parentElement.cells) cell.ariaSort = null;
      heading.ariaSort = order;
      body.append(...sorted(rows, heading.cellIndex, order === "ascending" ? 1 : -1));
    };
  }
  if (rows.length > ROWS_WITHOUT_SEARCH) offerSearch(table.parentElement, rows);
}

function sorted(rows, column, sign) {
  const keyed = rows.map((row) => {
    const { textContent: text, dataset } = row.cells[column];
    return { row, text, number: Number(dataset.value ?? (text.replace(/%$/, "") || NaN)) };
  });
  keyed.sort((a, b) => {
    const [aIsText, bIsText] = [isNaN(a.number), isNaN(b.number)];
    if (aIsText !== bIsText) return aIsText - bIsText;
    return sign * (aIsText ? compareText(a.text, b.text) : a.number - b.number);
  });
  return keyed.map(({ row }) => row);
}

function offerSearch(box, rows) {
  const bar = Object.assign(document.createElement("div"), { className: "search" });
  const input = Object.assign(element(bar, "input"), { type: "search", placeholder: "Search" });
  const count = element(bar, "span");
  const texts = rows.map((row) => [...row.cells].map((c) => c.textContent).join(" ").toLowerCase());
  input.ariaLabel = "Search the table";
  input.oninput = () => {
    const words = input.value.toLowerCase().replaceAll("->", "→").split(/\s+/);
    rows.forEach((row, at) => (row.hidden = !words.every((word) => texts[at].includes(word))));
    const found = rows.filter((row) => !row.hidden).length;
    count.textContent = `${found < rows.length ? `${found} of ` : ""}${rows.length} rows`;
  };
  input.oninput();
  box.classList.add("long");
  box.before(bar);
}
