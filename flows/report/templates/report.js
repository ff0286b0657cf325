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

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const data = await new Response(stream).json();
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
  for (const [text, className] of cells) {
    const cell = Object.assign(row.insertCell(), { className });
    const content = className ? cell : cell.appendChild(document.createElement("bdi"));
    content.textContent = text;
  }
}

async function startSchedule(section) {
  const { decimals, payments } = await unpack(section.querySelector("script").textContent);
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

const articles = [...document.querySelectorAll("article")];
const tabs = [...document.querySelectorAll("nav button")];

function showCurrency(chosen) {
  articles.forEach((article, index) => (article.hidden = index !== chosen));
  tabs.forEach((tab, index) => tab.setAttribute("aria-pressed", index === chosen));
}

tabs.forEach((tab, index) => tab.addEventListener("click", () => showCurrency(index)));
showCurrency(0);
document.querySelectorAll(".schedule").forEach(startSchedule);
