// Signs in without leaving the address, so that a link to a result still leads there.

const form = document.querySelector("form");

form.onsubmit = async (event) => {
  event.preventDefault();
  const body = new URLSearchParams(new FormData(form));
  const response = await fetch(form.action, { method: "POST", body }).catch(() => null);
  if (response?.ok) return location.reload();
  document.querySelector("#error").textContent =
    response?.status === 401
      ? "This is not an API key of this service."
      : "The service does not answer. Try again.";
  form.key.ariaInvalid = "true";
  form.key.focus();
};
