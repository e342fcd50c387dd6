// A table that sorts, filters and saves. Only the rows in view are in the document, and only ever as text.
"use strict";

const PAGE_ROWS = 12;
const COLLATOR = new Intl.Collator("en", { numeric: true });
const TESTS = { "<=": (a, b) => a <= b, ">=": (a, b) => a >= b, "<": (a, b) => a < b, ">": (a, b) => a > b, "=": (a, b) => a === b };

function append(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function shown(column, value) {
  if (value === null) return "";
  if (column.kind !== "real") return String(value);
  const size = Math.abs(value);
  if (size >= 1e12 || (column.decimals === null && size > 0 && size < 1e-3)) return value.toExponential(2);
  return value.toLocaleString("en", { minimumFractionDigits: column.decimals ?? 0, maximumFractionDigits: column.decimals ?? 8 });
}

function heading(column) {
  return column.unit ? `${column.title} (${column.unit})` : column.title;
}

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const inert = /^\s*[=+\-@]/.test(value) ? "'" + value : value; // a spreadsheet would run it
  return `"${inert.replaceAll('"', '""')}"`;
}

class Sheet {
  constructor(element, { key, columns }) {
    Object.assign(this, { element, key, columns, first: 0 });
    this.order = this.rows = Array.from(columns[0].values.keys());
    const header = append(this.find("thead"), "tr");
    for (const column of columns) {
      column.alert = new Set(column.alert);
      const cell = append(header, "th", "", column.kind);
      const button = append(cell, "button");
      append(button, "span", column.title);
      append(button, "small", column.unit);
      button.onclick = () => this.sort(column, cell);
    }
    this.find("input").oninput = () => this.filter();
    this.find(".save").onclick = () => this.save();
    this.find(".previous").onclick = () => this.show(this.first - PAGE_ROWS);
    this.find(".next").onclick = () => this.show(this.first + PAGE_ROWS);
    this.find(".pager").style.display = this.rows.length > PAGE_ROWS ? "" : "none";
    this.filter();
  }

  find(selector) {
    return this.element.querySelector(selector);
  }

  // Reals start with the largest. Empty cells go last either way.
  sort({ kind, values }, cell) {
    const falling = cell.ariaSort ? cell.ariaSort === "ascending" : kind === "real";
    for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", falling ? "descending" : "ascending");
    const compare = kind === "text" ? COLLATOR.compare : (a, b) => a - b;
    const sign = falling ? -1 : 1;
    this.order.sort((i, j) => (values[i] === null) - (values[j] === null) || sign * compare(values[i], values[j]));
    this.filter();
  }

  filter() {
    const terms = this.find("input").value.toLowerCase().replace(/\s*([<>]=?|=)\s*(?=[-.\d])/g, "$1").split(/\s+/);
    const tests = terms.filter(Boolean).map((term) => this.test(term));
    this.rows = this.order.filter((row) => tests.every((test) => test(row)));
    this.show(0);
  }

  // "voltage<0.95" compares the first column of numbers whose title starts so; any other term is looked for
  // in the columns of ids and text.
  test(term) {
    const [, name, operator, number] = term.match(/^([a-z_]+)([<>]=?|=)(-?[.\d]+(?:e-?\d+)?)$/) ?? [];
    const squeezed = (title) => title.toLowerCase().replace(/[^a-z]/g, "");
    const column = name && this.columns.find((c) => c.kind !== "text" && squeezed(c.title).startsWith(squeezed(name)));
    if (column) return (row) => column.values[row] !== null && TESTS[operator](column.values[row], Number(number));
    const searched = this.columns.filter((c) => c.kind !== "real");
    return (row) => searched.some((c) => String(c.values[row]).toLowerCase().includes(term));
  }

  show(first) {
    this.first = first;
    const body = this.find("tbody");
    const page = this.rows.slice(first, first + PAGE_ROWS);
    body.replaceChildren();
    for (const row of page) {
      const line = append(body, "tr");
      for (const column of this.columns) {
        append(line, "td", shown(column, column.values[row]), column.kind).classList.toggle("alert", column.alert.has(row));
      }
    }
    const [from, to, total] = [first + 1, first + page.length, this.rows.length].map((n) => n.toLocaleString("en"));
    this.find(".count").textContent = page.length ? `Rows ${from} to ${to} of ${total}` : "No row matches";
    this.find(".previous").disabled = first === 0;
    this.find(".next").disabled = first + PAGE_ROWS >= this.rows.length;
  }

  save() {
    const lines = [this.columns.map(heading), ...this.rows.map((row) => this.columns.map((c) => c.values[row]))];
    const text = lines.map((cells) => cells.map(csvCell).join(",") + "\r\n").join("");
    const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: `${this.key}.csv` }).click();
  }
}
