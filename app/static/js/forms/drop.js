// A place to drop files on, or to open the file chooser from.

import { h, put } from "../dom.js";

export function dropZone({ multiple, large, invitation, onFiles }) {
  const input = h("input", { type: "file", multiple, title: "" });
  const caption = h("div", { "aria-live": "polite" });
  const element = h(large ? "div.drop.large" : "div.drop", input, caption);
  const take = (files) => files.length > 0 && onFiles(files);
  input.onchange = () => {
    take([...input.files]);
    input.value = ""; // So that a file which has changed on disk can be chosen again.
  };
  element.ondragover = () => element.classList.add("over");
  element.ondragleave = () => element.classList.remove("over");
  element.ondrop = (event) => {
    event.preventDefault();
    element.classList.remove("over");
    take([...event.dataTransfer.files]);
  };
  const show = (title, detail) => {
    element.classList.toggle("filled", Boolean(title));
    const [first, second] = title ? [title, detail] : invitation;
    put(caption, h("strong", first), second && h("div.hint", second));
  };
  show();
  return { element, input, show };
}
