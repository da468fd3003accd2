// Filters, sums and lists the lines that `page_lines.py` packs. Amounts are BigInt cents, and text is never parsed.
const PAGE_ROWS = 100;
const PRINTED_ROWS = 2000;
const FEW_LINES = 50;
const FILTERS = { tariff: "Design", status: "Status", participant: "Participant", settlement: "Settlement", bill_code: "Bill code", entity: "Entity", day: "Day", hour: "Hour" };
const LEVELS = ["participant", "settlement", "day"];
const UNKNOWN = -1; // the code of a column that some lines which are not listed were summed over

const section = document.getElementById("lines");
const [form, status, aside, head, body, foot] = ["form", "#status", "#aside", "thead", "tbody", "tfoot"].map((part) => section.querySelector(part));

async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const { labels, codes, cents, listed, counts, measure, titles, aggregates, differences, gaps } = await unpack("packed-lines");
const calculations = await unpack("packed-calculations");
const calculationOf = new Map(calculations.rows.map((row, number) => [row, number]));
const amountNames = Object.keys(cents);
const amounts = amountNames.map((name) => cents[name].split(",").map((text) => (text ? BigInt(text) : null)));
const measured = amountNames.indexOf(measure);
const filters = Object.keys(FILTERS).filter((name) => name in labels);
let view = new URLSearchParams(); // the filters, and `amount`, `by` and `sort`
let showUpTo; // lengthens the list that is drawn

const label = (name, row) => labels[name]?.[codes[name][row]] ?? "";
const titled = (name, code) => (name === "settlement" && titles[code]) || (labels[name][code] ?? "(not listed)");
const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const size = (amount) => (amount < 0n ? -amount : (amount ?? 0n));

function dollars(amount) {
  if (amount === null) return "";
  return `${amount < 0n ? "-" : ""}${(size(amount) / 100n).toLocaleString("en")}.${String(size(amount) % 100n).padStart(2, "0")}`;
}

// --- Choosing and summing rows

// A test of amounts for what was typed, such as "$3,541.31". Without a sign, it finds payments and charges alike.
function amountTest(typed) {
  const [, sign, whole, part = ""] = typed.replace(/[\s$,]/g, "").match(/^([-+−]?)(\d*)(?:\.(\d{0,2}))?$/) ?? [];
  if (whole === undefined) return () => false;
  const sought = BigInt(whole + part.padEnd(2, "0"));
  return (amount) => amount !== null && size(amount) === sought && (!sign || (sign === "+") === amount > 0n);
}

// The rows that match, and the sums of lines that are not listed and may match.
function matching() {
  const wanted = filters.filter((name) => view.has(name)).map((name) => [codes[name], labels[name].indexOf(view.get(name))]);
  const hasAmount = view.has("amount") && amountTest(view.get("amount"));
  const [sure, unsure] = [[], []];
  for (let row = 0; row < codes.day.length; row++) {
    if (!wanted.every(([column, code]) => column[row] === code || column[row] === UNKNOWN)) continue;
    if (row >= listed) (hasAmount || wanted.some(([column]) => column[row] === UNKNOWN) ? unsure : sure).push(row);
    else if (!hasAmount || amounts.some((column) => hasAmount(column[row]))) sure.push(row);
  }
  return { sure, unsure };
}

// A column in which no row has an amount stays blank: missing is not zero.
function summed(rows) {
  return {
    rows,
    count: rows.reduce((count, row) => count + (row < listed ? 1 : counts[row - listed]), 0),
    sums: amounts.map((column) => rows.reduce((sum, row) => (column[row] === null ? sum : (sum ?? 0n) + column[row]), null)),
  };
}

// What to sum by: the next level that would have several rows, until the lines are few or closely chosen.
function levelFor(rows) {
  if (view.has("by")) return view.get("by") in labels ? view.get("by") : "line";
  if (summed(rows).count <= FEW_LINES || ["entity", "day", "hour", "amount"].some((name) => view.has(name))) return "line";
  return LEVELS.find((name) => rows.some((row) => codes[name][row] !== codes[name][rows[0]])) ?? "line";
}

// Each item is a list of rows: one line, or a group. Changes start with the largest, and other lists in order of name.
function itemsOf(rows, level) {
  const groups = new Map();
  for (const row of rows) {
    const key = level === "line" ? row : codes[level][row];
    if (level !== "line" || row < listed) (groups.get(key) ?? groups.set(key, []).get(key)).push(row);
  }
  const [, minus, by] = (view.get("sort") ?? (measure === "amount" || level === "day" ? level : "-size")).match(/^(-?)(.*)/s);
  const keyOf = (item) => {
    if (by === "day") return codes.day[item[0]] * labels.hour.length + (level === "line" ? codes.hour[item[0]] : 0);
    if (by in labels) return codes[by][item[0]];
    if (by === "size") return size(summed(item).sums[measured]);
    return amountNames.includes(by) ? (summed(item).sums[amountNames.indexOf(by)] ?? 0n) : 0;
  };
  const keyed = [...groups.values()].map((item) => [keyOf(item), item]);
  return keyed.sort(([a], [b]) => ((a > b) - (a < b)) * (minus ? -1 : 1)).map(([, item]) => item);
}

// --- Drawing

function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) name.startsWith("on") ? (made[name] = value) : made.setAttribute(name, value);
  made.append(...children.filter(Boolean));
  return made;
}

function changed(changes) {
  const next = new URLSearchParams(view);
  for (const [name, value] of Object.entries(changes)) value === null ? next.delete(name) : next.set(name, value);
  return next;
}

const link = (text, changes) => element("a", { href: `#lines?${changed({ by: null, sort: null, ...changes })}` }, text);
const small = (text, style = "") => text && element("small", { class: style }, ` ${text}`);

function tableRow(texts, { rows, sums }, style = "") {
  const amountCells = sums.map((sum, at) => {
    const sign = at === measured && measure !== "amount" && sum ? (sum > 0n ? " up" : " down") : "";
    return element("td", { class: `number${sign}`, "data-label": capitalized(amountNames[at]) }, dollars(sum));
  });
  const differs = rows.some((row) => differences.includes(label("status", row)));
  return element("tr", { class: style || (differs ? "differs" : "") }, ...texts, ...amountCells);
}

function groupRow(rows, level) {
  const [code, total] = [codes[level][rows[0]], summed(rows)];
  const name = code === UNKNOWN ? titled(level, code) : link(titled(level, code) || "(none)", { [level]: labels[level][code] });
  const first = element("td", {}, name, level === "settlement" && titles[code] && small(labels[level][code]));
  return tableRow([first, element("td", { class: "number", "data-label": "Lines" }, total.count.toLocaleString("en"))], total);
}

function lineRow([row]) {
  const code = codes.settlement[row];
  const names = [titles[code] && label("settlement", row), label("bill_code", row)].filter(Boolean).join(", ");
  const detail = [label("status", row), label("detail", row)].filter(Boolean).join(": ");
  const opener = calculationOf.has(row) && element("button", { type: "button", "aria-expanded": false, onclick: () => toggleCalculation(opener, row) }, "Calculation");
  const cells = [
    element("td", {}, `${label("day", row)} ${label("hour", row)}`),
    element("td", {}, label("entity", row), small(label("participant", row))),
    element("td", {}, titled("settlement", code), small(names), opener, small(detail, "detail")),
  ];
  return tableRow(cells, summed([row]));
}

async function toggleCalculation(opener, row) {
  const [line, number] = [opener.closest("tr"), calculationOf.get(row)];
  const opens = opener.getAttribute("aria-expanded") === "false";
  opener.setAttribute("aria-expanded", opens);
  if (!opens) return line.nextElementSibling.remove();
  const cell = element("td", { colspan: line.cells.length });
  line.after(element("tr", { class: "calculation" }, cell));
  const chunk = await unpack(`packed-calculations-${Math.floor(number / calculations.perChunk)}`);
  cell.append(...explanationOf(chunk[number % calculations.perChunk]));
}

function heading(name, title, style = "") {
  const order = { [name]: "ascending", [`-${name}`]: "descending" }[view.get("sort")] ?? "none";
  const sort = () => {
    show(changed({ sort: order === "ascending" ? `-${name}` : name }));
    head.querySelector("th:not([aria-sort=none]) button").focus();
  };
  return element("th", { scope: "col", class: style, "aria-sort": order, "data-title": title }, name ? element("button", { type: "button", onclick: sort }, title) : title);
}

function scopeOfSubtotal() {
  const count = gaps.filter((gap) => Object.entries(gap).every(([name, value]) => (view.get(name) ?? value) === value)).length;
  return (measure === "change" ? " that changed, and of no others" : "") + (count ? `. It is incomplete: ${counted(count, "gap")}` : "");
}

function drawTable(rows, level) {
  const isLines = level === "line";
  const items = itemsOf(rows, level);
  const headings = isLines ? ["day", "entity", "settlement"].map((name) => heading(name, FILTERS[name])) : [heading(level, FILTERS[level]), heading("", "Lines", "number")];
  const footer = (style, its, words, button) => {
    const total = summed(its);
    return its.length ? [tableRow([element("td", { colspan: headings.length }, `${words} ${counted(total.count, "line")}${style === "net" ? scopeOfSubtotal() : ""}`, button)], total, style)] : [];
  };
  const last = [...footer("more", isLines ? rows.filter((row) => row >= listed) : [], "Left out of this page:"), ...footer("net", rows, "Subtotal of")];
  let shown = 0;
  const showMore = () => {
    const first = body.rows.length;
    showUpTo(shown + 5 * PAGE_ROWS);
    Object.assign(body.rows[first], { tabIndex: -1 }).focus();
  };
  showUpTo = (count) => {
    body.append(...items.slice(shown, count).map((item) => (isLines ? lineRow(item) : groupRow(item, level))));
    shown = Math.max(shown, count);
    const button = element("button", { type: "button", onclick: showMore }, "Show more");
    foot.replaceChildren(...footer("more", items.slice(shown).flat(), "Not shown here:", button), ...last);
  };
  body.closest(".table").style.fontSize = `${(isLines ? 360 : 220) + 110 * amounts.length}px`;
  head.replaceChildren(element("tr", {}, ...headings, ...amountNames.map((name) => heading(name, capitalized(name), "number"))));
  body.replaceChildren();
  showUpTo(PAGE_ROWS);
}

function draw() {
  const { sure, unsure } = matching();
  const isAggregate = (row) => aggregates.includes(label("participant", row));
  const addable = sure.every(isAggregate) ? sure : sure.filter((row) => !isAggregate(row));
  const level = levelFor(addable);
  const chosen = [...filters, "amount"].filter((name) => view.has(name)).map((name) => view.get(name));
  status.textContent = counted(summed(addable).count, "line") + (chosen.length ? ` for ${chosen.join(", ")}` : "") + (level === "line" ? "" : `, by ${FILTERS[level].toLowerCase()}`);
  aside.replaceChildren();
  if (addable.length < sure.length) {
    const name = label("participant", sure.find(isAggregate));
    aside.append(link(name, { participant: name }), " stands for the whole market. It is never added to others, so it is left out here. ");
  }
  if (unsure.length) {
    const { count, sums } = summed(unsure);
    aside.append(`This list and its subtotal may be incomplete. The page leaves out ${counted(count, "line")} that may match, with a net ${measure} of ${dollars(sums[measured])}.`);
  }
  aside.hidden = !aside.hasChildNodes();
  for (const field of form.querySelectorAll("select")) field.value = view.get(field.name) ?? "";
  if (document.activeElement !== form.elements.amount) form.elements.amount.value = view.get("amount") ?? "";
  drawTable(addable, level);
}

// --- The filters are kept in the address and the history, so that Back and a link both restore them.

function open(filters) {
  view = new URLSearchParams(filters);
  // Designs are never added up. The first that changes any line is shown.
  if (labels.tariff?.length && !view.has("tariff")) view.set("tariff", labels.tariff.find((_, code) => codes.tariff.includes(code)) ?? labels.tariff[0]);
  draw();
}

// Each change is a step in the history, but for the further keys of one amount.
function show(next, isSameStep = false) {
  const address = `#lines?${next}`;
  history[isSameStep || address === location.hash ? "replaceState" : "pushState"](String(next), "", address);
  open(next);
}

function goToLines() {
  section.scrollIntoView();
  status.focus({ preventScroll: true });
}

// A link to another part of the page leaves the filters as they are.
function follow() {
  const query = location.hash.match(/^#lines\?(.*)/)?.[1];
  open(query ?? history.state ?? view);
  history.replaceState(query ?? history.state ?? String(view), "");
  if (query !== undefined) goToLines();
}

function followLink(event) {
  const query = event.target.closest("a")?.getAttribute("href")?.match(/^#lines\?(.*)/)?.[1];
  if (query === undefined || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  show(new URLSearchParams(query));
  goToLines();
}

function field(title, name, options) {
  const control = options ? element("select", { name }, ...options.map(([value, text]) => new Option(text, value))) : element("input", { name, type: "search", placeholder: "1,234.56" });
  control.oninput = () => show(changed({ [name]: control.value.trim() ? control.value : null }), name === "amount" && view.has(name));
  return element("label", {}, title, control);
}

for (const name of filters.filter((each) => labels[each].length > 1)) {
  const options = labels[name].map((text, code) => [text, titled(name, code) === text ? text : `${titles[code]} (${text})`]);
  form.append(field(FILTERS[name], name, [...(name === "tariff" ? [] : [["", "All"]]), ...options.filter(([text]) => text)]));
}
const levels = ["participant", "settlement", "entity", "day"].map((name) => [name, `Sums by ${name}`]);
const clear = () => show(new URLSearchParams(view.has("tariff") ? { tariff: view.get("tariff") } : {}));
form.append(field("Exact amount", "amount"), field("Show", "by", [["", "The next level"], ...levels, ["line", "Each line"]]), element("button", { type: "button", onclick: clear }, "Clear"));
form.onsubmit = (event) => event.preventDefault();
form.hidden = false;
document.getElementById("no-script").remove();
addEventListener("popstate", follow);
addEventListener("click", followLink);
addEventListener("beforeprint", () => showUpTo(PRINTED_ROWS));
follow();
