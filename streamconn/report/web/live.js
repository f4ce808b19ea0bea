// The live page asks the service every second what is new. Asking again is all that reconnecting takes.

const POLL_MS = 1000;
const TIMEOUT_MS = 30_000;
const token = new URLSearchParams(location.search).get("token");
let drawn = null;
let revisions = new Map();

class Unreachable extends Error {}

async function ask(route, query = {}, body = null) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  const response = await fetch(`api/${route}?${new URLSearchParams(given)}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => null);
  if (response?.status === 401) throw new Unreachable("The service wants its token: add ?token=… to this address");
  const answer = await response?.json().catch(() => null);
  if (!answer)
    throw new Unreachable(
      response ? `The service failed with status ${response.status}` : "The service does not answer",
    );
  if (!response.ok) throw new Unavailable(answer.error);
  return answer;
}

function showHealth(className, words, problems) {
  Object.assign($("health"), { className, textContent: words });
  fillList("problems", problems);
}

function onFailure(error) {
  drawn = null;
  if (!(error instanceof Unreachable || error instanceof Unavailable)) reportError(error);
  showHealth("bad", "Reconnecting", [`${error.message}. What you see may be out of date; the page keeps trying.`]);
}

/** Once the chosen stream has ended, go to one that is live or has news, unless the reader has chosen it since it ended. */
function followNews(states) {
  const isLive = (stream) => states?.[stream] && !states[stream].ended;
  const news = streams.filter(({ stream, revision }) => stream !== chosen.stream && revisions.get(stream) !== revision);
  const next = streams.find(({ stream }) => isLive(stream)) ?? news.at(-1);
  revisions = new Map(streams.map(({ stream, revision }) => [stream, revision]));
  if (isLive(chosen.stream)) $("stream").dataset.held = "";
  else if (next && !$("stream").dataset.held) choose({ stream: next.stream, mark: null });
}

async function poll() {
  const [status, listed] = await Promise.all([ask("status"), ask("streams")]);
  streams = listed.streams;
  fullWindow_s = status.window_s;
  followNews(status.streams);
  const current = fillPickers();
  const state = status.streams?.[chosen.stream];
  const clock = state ? `, ${number(Math.floor(state.until_s))} s` : "";
  const words = !state ? "Waiting" : state.ended ? "Ended" : status.problems.length ? "Needs attention" : "Live";
  showHealth(status.problems.length ? "bad" : words === "Live" ? "good" : "", words + clock, status.problems);

  // A new drawing would swallow the click or drag that is under way.
  if (document.querySelector("main :active")) return;
  const revision = JSON.stringify(current ?? {});
  if (revision !== drawn) {
    drawn = revision;
    await update();
  } else if (!$("views").hidden && !state?.ended) {
    await showRaster();
  }
}

async function keepPolling() {
  if (!document.hidden) await poll().catch(onFailure);
  setTimeout(keepPolling, POLL_MS);
}

$("stream").oninput = () => ($("stream").dataset.held = "yes");
$("marking").hidden = false;
$("label").oninput = $("marking").lastElementChild.onclick = () => $("label").setCustomValidity("");
$("marking").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await ask("marks", {}, { label: $("label").value, stream: chosen.stream });
    $("label").value = "";
    choose({ mark: null });
  } catch (error) {
    $("label").setCustomValidity(`Not marked. ${error.message}.`);
    $("label").reportValidity();
  }
};
keepPolling();
