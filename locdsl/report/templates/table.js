// A table that sorts by any column and downloads as CSV. page.py writes its data, in which a cell is its
// text, or a pair of its text and the plain value that the text rounds.

const MOST_WIDENING = 2;
const alphabet = new Intl.Collator("en", { numeric: true });
const textOf = (cell) => (Array.isArray(cell) ? cell[0] : cell);
const valueOf = (cell) => (Array.isArray(cell) ? cell[1] : cell);
const afterTheUnits = (text) => /^[-+<>]?[\d,]+((?:\.\d+)?%?)$/.exec(text)?.[1];

// Text is quoted. As in spreadsheets.py, an apostrophe goes before what a spreadsheet would run as a formula.
function csvCell(value) {
  if (typeof value !== "string" || !value) return value ?? "";
  const isFormula = /^(\s*[=+\-@]|[\t\r])/.test(value) && !/^[+-]?(\d+\.?\d*|\.\d+)$/.test(value);
  return `"${isFormula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

class DataTable {
  constructor(node, { rowsAtOnce, swatches }) {
    const { tHead, tBodies: [body] } = node.querySelector("table");
    const [titles, ...rows] = dataOf(node);
    Object.assign(this, { node, body, swatches, titles, rows, sorted: rows, count: rowsAtOnce, heads: [...tHead.rows[0].cells] });
    this.isNumeric = this.heads.map((head) => head.classList.contains("n"));
    this.addControls();
    this.watchWidth();
    if (body.rows.length < rows.length) this.fill();
    else this.align();
  }

  addControls() {
    this.heads.forEach((head, column) => {
      const button = element("button", { type: "button", onclick: () => this.sort(column) }, ...head.childNodes);
      if (!this.titles[column]) button.ariaLabel = "Sort by this column";
      head.append(button);
    });
    const showMore = () => {
      this.count *= 4;
      this.fill();
    };
    this.status = element("span");
    this.more = element("button", { type: "button", hidden: true, onclick: showMore }, "Show more");
    const save = element("button", { type: "button", onclick: () => this.save() }, "Download CSV");
    this.node.append(element("p", { className: "actions quiet" }, this.status, this.more, save));
  }

  watchWidth() {
    const [hint, scroll] = this.node.children;
    const update = () => {
      hint.hidden = scroll.scrollWidth <= scroll.clientWidth + 1;
      this.node.classList.toggle("overflowing", scroll.scrollLeft + scroll.clientWidth < scroll.scrollWidth - 1);
    };
    scroll.addEventListener("scroll", update);
    new ResizeObserver(update).observe(scroll);
  }

  // Ascending, then descending, then as at first. Cells with no value stay last.
  sort(column) {
    const head = this.heads[column];
    const order = head.ariaSort ? { ascending: "descending", descending: null }[head.ariaSort] : "ascending";
    this.heads.forEach((each) => (each.ariaSort = each === head ? order : null));
    const [keyOf, compare] = this.isNumeric[column]
      ? [(value) => (typeof value === "number" ? value : null), (a, b) => a - b]
      : [(value) => value || null, alphabet.compare];
    const sign = order === "ascending" ? 1 : -1;
    this.sorted = !order ? this.rows : this.rows
      .map((row) => [keyOf(valueOf(row[column])), row])
      .sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)))
      .map(([, row]) => row);
    this.fill();
    this.node.querySelector(".scroll").scrollTop = 0;
  }

  fill() {
    const cell = (text, column) => {
      const style = textOf(this.titles[column]) === "Firm" && this.swatches.get(text);
      return element("td", { className: this.isNumeric[column] ? "n" : "" }, style ? swatch(style) : "", text);
    };
    const shown = this.sorted.slice(0, this.count);
    const rows = document.createDocumentFragment();
    shown.forEach((row) => rows.append(element("tr", {}, ...row.map(textOf).map(cell))));
    this.body.replaceChildren(rows);
    this.align();
    this.more.hidden = shown.length === this.rows.length;
    const [some, all] = [shown, this.rows].map(({ length }) => length.toLocaleString("en"));
    this.status.textContent = this.more.hidden ? "" : `The first ${some} of ${all} rows.`;
  }

  // As `Table.padding` does, it leaves room after the shorter figures, so that the points stand in line.
  align() {
    this.isNumeric.forEach((isNumeric, column) => {
      const cells = isNumeric ? [...this.body.rows].map((row) => row.cells[column]) : [];
      const ends = cells.map((cell) => afterTheUnits(cell.textContent));
      const longest = ends.reduce((most, end) => (end?.length > most.length ? end : most), "");
      const room = ends.map((end) => longest.slice(end?.length ?? Infinity));
      const width = (more) => cells.reduce((most, cell, row) => Math.max(most, cell.textContent.length + more * room[row].length), 0);
      if (width(1) <= width(0) + MOST_WIDENING) room.forEach((text, row) => text && (cells[row].dataset.room = text));
    });
  }

  save() {
    const lines = [this.titles, ...this.sorted].map((row) => `${row.map(valueOf).map(csvCell)}\r\n`);
    // Excel needs the mark at the start to read UTF-8.
    const file = new Blob(["\uFEFF", ...lines], { type: "text/csv" });
    const choice = this.node.closest(".chosen")?.dataset.key ?? "";
    download(file, `${document.body.dataset.subject} ${choice} ${textOf(this.titles[0])}`, "csv");
  }
}
