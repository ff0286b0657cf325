// Conveniences only: every page works without them, and the server checks everything again.
"use strict";

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.hasAttribute("aria-busy")) event.preventDefault();
  form.setAttribute("aria-busy", "true");
});

// Back may bring a page from the browser's memory, as it was when its form was sent.
addEventListener("pageshow", () => {
  for (const form of document.forms) form.removeAttribute("aria-busy");
});

for (const input of document.querySelectorAll("input[data-megabytes]")) {
  input.addEventListener("change", () => {
    const limit = Number(input.dataset.megabytes);
    const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
    input.setCustomValidity(bytes > limit * 2 ** 20 ? `Choose at most ${limit} MB.` : "");
    input.reportValidity();
  });
}

for (const all of document.querySelectorAll("input[data-selects]")) {
  all.closest("[hidden]").hidden = false;
  all.addEventListener("change", () => {
    for (const box of all.form.querySelectorAll(`input[name="${all.dataset.selects}"]`)) {
      box.checked = all.checked;
    }
  });
}

// A part that follows some work is fetched again, until it no longer asks to be.
async function follow(part) {
  await new Promise((resolve) => setTimeout(resolve, 1000));
  const answer = await fetch(location.href).then((response) => response.text(), () => null);
  if (answer === null) return follow(part);
  const fresh = new DOMParser().parseFromString(answer, "text/html").querySelector("[data-follows]");
  if (!fresh) return location.reload();
  if (fresh.innerHTML !== part.innerHTML) part.replaceChildren(...fresh.childNodes);
  return follow(part);
}
document.querySelectorAll("[data-follows]").forEach(follow);

document.querySelector(".problem")?.focus();
