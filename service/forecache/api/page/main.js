// Chooses the screen from the URL's fragment, which names a deployment, and says when the service is in trouble.

import { closeDeployment, readDeployment, showDeployment } from "./screens/deployment.js";
import { byId, html, show } from "./dom.js";
import { readListing, showListing } from "./screens/listing.js";
import { Poller } from "./poller.js";
import { token } from "./service.js";
import { clock } from "./units.js";
import { beginView } from "./views/begin.js";

const SCREENS = ["sign-in", "begin", "listing", "deployment"];

let screen = null;
// A sole deployment opens by itself, but not once the reader has been somewhere else.
let mayOpenSole = true;

const chosenName = () => location.hash.slice(1);

function turnTo(wanted) {
  if (wanted === screen) return;
  screen = wanted;
  for (const name of SCREENS) byId(name).hidden = name !== wanted;
  if (wanted !== "deployment") closeDeployment();
  document.title = wanted === "deployment" ? `${chosenName()} · forecache` : "forecache";
  if (wanted) (wanted === "sign-in" ? byId("token") : byId(wanted).querySelector("h1")).focus({ preventScroll: true });
}

function setTrouble(...text) {
  show(byId("trouble"), text.length > 0 && html("p", {}, text));
  document.body.classList.toggle("stale", text.length > 0);
  byId("sign-out").hidden = !token.get();
}

function answered(answer) {
  setTrouble();
  show(byId("updated"), `Updated at ${clock(Date.now() / 1000)}`);
  if (answer.names?.length === 0) {
    show(byId("first-steps"), beginView(new URL(".", location).href.slice(0, -1), Boolean(token.get())));
    return turnTo("begin");
  }
  if (!answer.names) {
    showDeployment(answer);
    turnTo("deployment");
  } else if (mayOpenSole && answer.names.length === 1) {
    location.replace(`#${answer.names[0]}`);
  } else {
    showListing(answer);
    turnTo("listing");
  }
  mayOpenSole = false;
}

function askForToken(reason = "") {
  poller.stop();
  token.forget();
  mayOpenSole = true;
  setTrouble();
  for (const part of ["updated", "deployments"]) show(byId(part));
  show(byId("token-refusal"), reason);
  turnTo("sign-in");
}

function refused(refusal) {
  const { status, message } = refusal;
  if (refusal.mayPass) {
    const cause = status ? `The service cannot answer: ${message}.` : "The service is not answering.";
    const hasFigures = screen === "deployment" || screen === "listing";
    setTrouble(cause, hasFigures && " The figures below are the last that it gave.", " This page keeps trying.");
  } else if (status === 401 && chosenName() && token.get()) {
    // It may be another deployment's token. The list shows which, or is refused too.
    mayOpenSole = true;
    location.replace("#");
  } else if (status === 401) {
    askForToken(token.get() ? "The service does not know this token. It may have been revoked." : "");
  } else if (status === 403 && token.get()) {
    askForToken("This token may not read the figures. Use the admin token or a reader's.");
  } else {
    turnTo(null);
    setTrouble(`This cannot be shown: ${message}. Choose Deployments to see those that exist.`);
  }
}

const poller = new Poller({
  seconds: 2,
  ask: () => (chosenName() ? readDeployment(chosenName()) : readListing()),
  answered,
  refused,
});

addEventListener("hashchange", () => {
  turnTo(null);
  poller.restart();
});
byId("name-filter").addEventListener("input", () => poller.restart());
byId("sign-out").addEventListener("click", () => askForToken());
byId("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  event.target.reset();
  poller.restart();
});
poller.restart();
