"use strict";

const search = document.querySelector("search");
const invoices = [...document.querySelectorAll("tr[data-invoice]")];

search.hidden = false;
search.addEventListener("input", ({ target }) => {
  const wanted = target.value.trim().toLowerCase();
  for (const row of invoices) row.hidden = !row.dataset.invoice.toLowerCase().includes(wanted);
  for (const total of document.querySelectorAll(":is(.creditors, .debtors) tfoot")) {
    total.hidden = Boolean(wanted);
  }
  const found = invoices.find((row) => !row.hidden);
  search.querySelector("output").textContent = found ? "" : "No invoice has that number.";
});
