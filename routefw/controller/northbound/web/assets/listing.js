// A table that shows one screen of rows, and keeps the reader's place while they change.
"use strict";

const counted = (count) => count.toLocaleString("en");

// Replacing an element under the pointer would lose a click or a selection, so each is kept.
function fill(parent, items, create, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, at) => update(parent.children[at] ?? create(parent), item));
}

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// A column has a `title`, a `width` and a `text`; perhaps a `sort` key and a `kind` of cell.
class Listing {
  query = { search: "", first: 0 };

  constructor(section, columns, { noun, none, onChange, onChoose }) {
    Object.assign(this, { columns, noun, none, onChange, onChoose });
    const bar = Object.assign(element(section, "div"), { className: "search" });
    const input = Object.assign(element(bar, "input"), { type: "search", placeholder: "Search" });
    input.ariaLabel = `Search: ${section.querySelector("h2").textContent}`;
    input.oninput = () => this.ask({ search: input.value, first: 0 });
    this.count = element(bar, "span");
    this.turns = [
      ["Previous", -1],
      ["Next", 1],
    ].map(([text, sign]) =>
      Object.assign(element(bar, "button", text), {
        onclick: () => this.ask({ first: Math.max(this.page.first + sign * this.page.step, 0) }),
        disabled: true,
      }),
    );
    this.table = element(section, "table");
    this.headings = element(element(this.table, "thead"), "tr");
    for (const column of columns) this.addHeading(column);
    this.body = element(this.table, "tbody");
    this.note = element(section, "p");
  }

  addHeading({ title, width = "", sort, kind = "" }) {
    const heading = Object.assign(element(this.headings, "th", sort ? "" : title), { className: kind });
    heading.style.width = width;
    if (!sort) return;
    element(heading, "button", title).onclick = () => {
      const [first, other] = kind === "number" ? ["descending", "ascending"] : ["ascending", "descending"];
      this.sortBy(sort, heading.ariaSort === first ? other : first);
    };
  }

  sortBy(sort, order) {
    this.columns.forEach(
      (column, at) => (this.headings.cells[at].ariaSort = column.sort === sort ? order : null),
    );
    this.ask({ sort, order, first: 0 });
  }

  ask(changes) {
    Object.assign(this.query, changes);
    this.onChange();
  }

  show(page, where = "") {
    const { rows, first, found, total } = (this.page = page);
    const range = rows.length < found ? `${counted(first + 1)} to ${counted(first + rows.length)} of ` : "";
    const all = found < total ? `, out of ${counted(total)}` : "";
    write(this.count, `${range}${counted(found)} ${this.noun}${found === 1 ? "" : "s"}${where}${all}`);
    this.turns[0].disabled = first === 0;
    this.turns[1].disabled = first + rows.length >= found;
    this.table.hidden = !rows.length;
    this.count.parentElement.hidden = !total;
    write(this.note, rows.length ? "" : total ? "None matches." : this.none);
    fill(
      this.body,
      rows,
      (body) => this.newRow(body),
      (line, row) => this.writeRow(line, row),
    );
  }

  // For rows that are all at hand.
  showAll(rows, step = 8) {
    const words = this.query.search.toLowerCase().replaceAll("->", "→").split(/\s+/);
    const found = rows.filter((row) => {
      const text = this.columns
        .map((column) => column.text(row))
        .join(" ")
        .toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const first = Math.min(this.query.first, Math.floor(Math.max(found.length - 1, 0) / step) * step);
    this.show({
      rows: found.slice(first, first + step),
      first,
      step,
      found: found.length,
      total: rows.length,
    });
  }

  newRow(body) {
    const line = element(body, "tr");
    for (const { kind = "" } of this.columns) element(line, "td").className = kind;
    if (this.onChoose) element(line.cells[0], "button").className = "action";
    return line;
  }

  writeRow(line, row) {
    this.columns.forEach(({ text, kind }, at) => {
      const [cell, words] = [line.cells[at], text(row)];
      write(cell.firstElementChild ?? cell, words);
      cell.title = kind === "state" ? row.problem : words;
      if (kind === "state") cell.dataset.state = row.state;
    });
    if (!this.onChoose) return;
    line.ariaSelected = row.name === this.query.chosen;
    line.cells[0].firstElementChild.onclick = () => this.onChoose(row);
  }
}
