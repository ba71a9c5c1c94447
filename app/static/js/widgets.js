// Small blocks that several views share.

import { h, newId } from "./dom.js";
import { sentence } from "./format.js";
import { inFormWords } from "./wording.js";

export function heading(title, lead, ...actions) {
  const text = h("div", h("h1", title), h("p.lead", lead));
  return h("div.row.spread", text, actions.length > 0 && h("div.row", actions));
}

export const card = (title, ...children) => h("section.card.stack", h("h2", title), children);
export const empty = (...text) => h("p.card.empty", text);
export const badge = (status, text = sentence(status)) => h(`span.badge.${status}`, text);

export function failure(title, message) {
  return h("p.notice.failed", { role: "alert" }, h("strong", title), inFormWords(message));
}

/** A column with no heading holds the row's buttons. */
export function table(headings, rows) {
  const head = headings.map((text) => h("th", text || h("span.unseen", "Actions")));
  const cell = (content, index) =>
    headings[index]
      ? h("td", { "data-label": headings[index] }, content)
      : h("td", h("div.row.end", content));
  const body = rows.map((row) => h("tr", row.map(cell)));
  return h("table", h("thead", h("tr", head)), h("tbody", body));
}

/** Each entry is [label, value, hint]. Those that are false are left out. */
export function figures(entries) {
  const figure = ([label, value, hint]) =>
    h("div", h("dt", label), h("dd", value), hint && h("dd.hint", hint));
  return h("dl.figures", entries.filter(Boolean).map(figure));
}

/** Resolves with whether the user agreed. Without `agree`, it only informs. */
export function ask(title, text, agree, decline = "Keep it") {
  const id = newId();
  const buttons = h(
    "form.row.end",
    { method: "dialog" },
    h("button", { autofocus: true }, agree ? decline : "Close"),
    agree && h("button.danger", { value: "yes" }, agree),
  );
  const content = h("div.stack", h("h2", { id }, title), h("p", text), buttons);
  const dialog = document.body.appendChild(h("dialog", { "aria-labelledby": id }, content));
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}

/** A button that runs one call at a time, and says why if that fails. */
export function action(selector, content, work, label) {
  const onclick = async () => {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    try {
      await work();
    } catch (error) {
      await ask("That did not work", inFormWords(error.message));
    } finally {
      button.ariaDisabled = null;
    }
  };
  const button = h(selector, { type: "button", "aria-label": label, onclick }, content);
  return button;
}

export function deleteButton(thing, consequence, work, verb = "Delete") {
  const confirmed = async () => (await ask(`${verb} ${thing}?`, consequence, verb)) && work();
  return action("button.small.danger", verb, confirmed, `${verb} ${thing}`);
}

export const smallButton = (text, onclick, label) =>
  h("button.small", { type: "button", "aria-label": label, onclick }, text);

/** It repeats what a name beside it says. One that cannot be made leaves its place empty. */
export function thumbnail(src) {
  const onerror = ({ target }) => target.remove();
  return h("span.thumbnail", src && h("img", { src, alt: "", loading: "lazy", onerror }));
}

async function copy(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // On a lab's network the page is often plain HTTP, where only the older way exists.
  const fill = (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill, { once: true });
  if (!document.execCommand("copy")) throw new Error("The browser does not allow copying.");
}

export function copyButton(selector, label, text) {
  const caption = h("span", { "aria-live": "polite" }, label);
  return action(selector, caption, async () => {
    await copy(text);
    caption.textContent = "Copied";
    setTimeout(() => (caption.textContent = label), 1500);
  });
}
