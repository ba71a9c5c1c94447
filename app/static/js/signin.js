// Signs in without leaving the address, so that a link to a result still leads there.

const WRONG_KEY = "This is not an API key of this service.";
const form = document.querySelector("form");
const parameters = new URLSearchParams(location.search);
const error = document.querySelector("#error");

function refuse(message) {
  error.textContent = message;
  form.key.ariaInvalid = "true";
  form.key.focus();
}

/** To where the visitor was going, if that is on this service. */
function goOn() {
  if (!location.search) return location.reload();
  const next = parameters.get("next") ?? "/";
  const target = URL.canParse(next, location.href) && new URL(next + location.hash, location.href);
  return location.replace(target?.origin === location.origin ? target : "/");
}

form.onsubmit = async (event) => {
  event.preventDefault();
  error.textContent = "";
  form.key.ariaInvalid = null;
  const body = new URLSearchParams(new FormData(form));
  const response = await fetch(form.action, { method: "POST", body }).catch(() => null);
  if (response?.ok) goOn();
  else refuse(response?.status === 401 ? WRONG_KEY : "The service does not answer. Try again.");
};

if (parameters.has("wrong_key")) refuse("The key in that link is not one of this service's.");
