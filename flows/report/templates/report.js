"use strict";

const PAGE_ROWS = 15;

// Letter case and accents do not matter in a search.
const fold = (text) => text.normalize("NFKD").replace(/\p{Mn}/gu, "").toLowerCase();
const count = (number) => number.toLocaleString("en-US");

function money(minor, decimals) {
  const unit = 10n ** BigInt(decimals);
  const fraction = (minor % unit).toString().padStart(decimals, "0");
  return count(minor / unit) + (decimals ? `.${fraction}` : "");
}

function unpack(section) {
  const base64 = section.querySelector("script").textContent;
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

async function paymentsOf(section) {
  const data = await unpack(section);
  const amounts = data.amounts.split(" ");
  const names = data.names.map((name) => ({ name, folded: fold(name) }));
  let debtor = 0;
  const payments = data.period.map((period, row) => ({
    period,
    debtor: names[(debtor += data.debtorStep[row])],
    creditor: names[data.creditor[row]],
    amount: BigInt(amounts[row]),
  }));
  return { decimals: data.decimals, payments };
}

// Quotes ask for a whole name, so that "E1" need not find E10.
function matcher(query) {
  const text = fold(query.trim());
  const whole = /^"(.+)"$/s.exec(text)?.[1];
  return ({ folded }) => (whole ? folded === whole || folded === text : folded.includes(text));
}

function addRow(body, cells) {
  const row = body.insertRow();
  const headers = body.parentElement.tHead.rows[0].cells;
  for (const [text, className] of cells) {
    const cell = Object.assign(row.insertCell(), { className });
    cell.dataset.label = headers[cell.cellIndex].textContent;
    const content = className ? cell : cell.appendChild(document.createElement("bdi"));
    content.textContent = text;
  }
}

async function startSchedule(section) {
  const { decimals, payments } = await paymentsOf(section);
  const control = (name) => section.querySelector(`[name=${name}]`);
  const dates = Object.fromEntries([...control("period").options].map((o) => [o.value, o.text]));
  const body = section.querySelector("tbody");
  let found, total, first;

  function search() {
    const matches = matcher(control("party").value);
    const sides = control("side").value.split(" ");
    const period = Number(control("period").value);
    found = payments.filter(
      (payment) =>
        (!period || payment.period === period) && sides.some((side) => matches(payment[side])),
    );
    if (control("order").value === "amount") found.sort((a, b) => Number(b.amount - a.amount));
    total = found.reduce((sum, payment) => sum + payment.amount, 0n);
    show(0);
  }

  function show(from) {
    first = from;
    const page = found.slice(first, first + PAGE_ROWS);
    body.replaceChildren();
    for (const { period, debtor, creditor, amount } of page) {
      addRow(body, [
        [dates[period], "date"],
        [debtor.name, ""],
        [creditor.name, ""],
        [money(amount, decimals), "num"],
      ]);
    }
    section.querySelector("output").textContent = found.length
      ? `${count(first + 1)}–${count(first + page.length)} of ${count(found.length)}, ` +
        `worth ${money(total, decimals)} in all`
      : "No payment matches.";
    control("previous").disabled = first === 0;
    control("next").disabled = first + PAGE_ROWS >= found.length;
  }

  section.addEventListener("input", search);
  control("previous").addEventListener("click", () => show(first - PAGE_ROWS));
  control("next").addEventListener("click", () => show(first + PAGE_ROWS));
  search();
}

async function startInvoiceSearch(section) {
  const data = await unpack(section);
  const [input, output, table] = ["input", "output", "table"].map((x) => section.querySelector(x));
  const dates = section.dataset.dates.split("|");
  const numbers = data.number.map((number, row) => [number, data.debtorNumber[row]].filter(Boolean));
  const folded = numbers.map((own) => own.map(fold));
  const paid = numbers.map(() => []);
  data.paidRow.forEach((row, at) => paid[row].push([data.paidPeriod[at], BigInt(data.paid[at])]));

  function addInvoice(row) {
    const currency = data.currency[row];
    const amount = (minor) =>
      money(minor, data.decimals[currency]) + (currency === "XXX" ? "" : ` ${currency}`);
    const [setOff, remaining] = [BigInt(data.setOff[row]), BigInt(data.remaining[row])];
    const open = paid[row].reduce((sum, [, part]) => sum + part, setOff + remaining);
    const days = paid[row].map(([period, part]) => `${dates[period - 1]}: ${amount(part)}`);
    addRow(table.tBodies[0], [
      [numbers[row].join(" / "), ""],
      [data.names[data.ends[2 * row]], ""],
      [data.names[data.ends[2 * row + 1]], ""],
      [amount(open), "num"],
      [amount(setOff), "num"],
      [days.join("\n") || amount(0n), "num lines"],
      [(data.isHeld[row] ? "on hold: " : "") + amount(remaining), "num"],
    ]);
  }

  function search() {
    const text = fold(input.value.trim());
    const rows = text ? [...folded.keys()] : [];
    const found = rows.filter((row) => folded[row].some((number) => number.includes(text)));
    // The invoice 100 comes before 1001 and 2100.
    found.sort((a, b) => folded[b].includes(text) - folded[a].includes(text));
    table.tBodies[0].replaceChildren();
    found.slice(0, PAGE_ROWS).forEach(addInvoice);
    table.hidden = !found.length;
    const shown = found.length > PAGE_ROWS ? `The first ${PAGE_ROWS} of ${count(found.length)}.` : "";
    output.textContent = text && !found.length ? "No invoice of this plan has that number." : shown;
  }

  input.addEventListener("input", search);
  search();
}

const articles = [...document.querySelectorAll("article")];
const tabs = [...document.querySelectorAll("nav button")];

function showCurrency(chosen) {
  articles.forEach((article, index) => (article.hidden = index !== chosen));
  tabs.forEach((tab, index) => tab.setAttribute("aria-pressed", index === chosen));
}

tabs.forEach((tab, index) => tab.addEventListener("click", () => showCurrency(index)));
showCurrency(0);
document.querySelectorAll(".schedule").forEach(startSchedule);
document.querySelectorAll(".find-invoice").forEach(startInvoiceSearch);
