// Text from the user or the server enters the page only as text nodes, never as markup.

const POLL_MILLISECONDS = 1000;
const MAX_TOKENS_SHOWN = 4000;
const MAX_JOBS_SHOWN = 8;
const COLOURS = 5;
const INSPECTOR_HINT = "Point at a token to see its id, and how the other side splits that text.";
const SAMPLES = {
  Prose:
    "The United States is in the midst of a historic snowstorm. As a matter of fact, it is one " +
    "of the worst that we have seen in the last ten years, and at the same time one of the " +
    "most beautiful. For the first time in a long time, there is nothing to do but wait.",
  Code:
    "def load(self, path):\n    if not isinstance(path, str):\n" +
    '        raise TypeError("path must be a string")\n    return self._cache.get(path, None)\n',
  Languages:
    "Meine Damen und Herren, guten Morgen! Muchas gracias, señor presidente.\n" +
    "Это очень простой пример. 这是一个简单的例子。 東京へようこそ 🙂",
  Typos: "Nothnig is evre out of vocabluary: at wrost, a tkoen is one btye.",
};

const $ = (selector, root = document) => root.querySelector(selector);
const fromTemplate = (id) => $(id).content.firstElementChild.cloneNode(true);
const number = (value) => value.toLocaleString("en");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

let bearer = "";
let stored = [];

/** `body` is JSON. Paths are relative, so that the page also works behind a proxy's prefix. */
async function call(path, body) {
  const headers = bearer ? { Authorization: `Bearer ${bearer}` } : {};
  const post = body && {
    method: "POST",
    headers: { ...headers, "Content-Type": "application/json" },
    body,
  };
  const response = await fetch(path, post ?? { headers });
  const content = await response.json().catch(() => null);
  if (!response.ok) {
    const error = new Error(content?.error?.message ?? `HTTP status ${response.status}`);
    throw Object.assign(error, { status: response.status });
  }
  return { ...content, vocabularyId: response.headers.get("lengthmax-vocabulary") };
}

/** What the user has typed, as a request to `/tokenize` with `model`. */
function tokenizeRequest(model) {
  const fields = {
    model: JSON.stringify(model),
    add_special_tokens: "false",
    return_token_strs: "true",
    ...(isChat() ? chat.fields() : { prompt: JSON.stringify($("#text").value) }),
  };
  return `{${Object.entries(fields).map(([key, json]) => `"${key}":${json}`)}}`;
}

/** The server's split, with the `decoded` text of its tokens and the bytes of those shown. */
async function split(request) {
  const { model, ...input } = JSON.parse(request);
  const reply = await call("tokenize", request);
  const { vocabularyId, tokens, token_strs } = reply;
  const isOurs = stored.some(({ id, kind }) => id === vocabularyId && kind === "lengthmax");
  const decode = (ids) => call("detokenize", JSON.stringify({ model: vocabularyId, tokens: ids }));
  const { prompt: decoded } = isOurs && !input.messages ? input : await decode(tokens);
  const names = token_strs.slice(0, MAX_TOKENS_SHOWN);
  const pieces = isOurs
    ? names.map((name, index) => readLengthMax(name, tokens[index]))
    : readModel(token_strs, decoded)?.slice(0, MAX_TOKENS_SHOWN);
  return { ...reply, input: JSON.stringify(input), prompt: input.prompt, decoded, names, pieces };
}

/** One vocabulary and its split of the input. */
class Pane {
  constructor(label) {
    this.root = fromTemplate("#pane");
    this.select = $("select", this.root);
    this.select.setAttribute("aria-label", label);
    this.select.onchange = () => {
      this.chosenByUser = true;
      this.update();
    };
    this.result = null;
    this.spans = [];
    $(".copy", this.root).hidden = !navigator.clipboard;
    $(".copy", this.root).onclick = (event) => this.copyIds(event.target);
    $(".tokens", this.root).onpointerover = (event) =>
      inspect(this.spans.find((span) => span.element.contains(event.target)));
    $(".tokens", this.root).onpointerleave = () => inspect(null);
    $("#panes").append(this.root);
  }

  offer(choices, fallback) {
    const keep = this.chosenByUser && choices.some((choice) => choice.value === this.select.value);
    const value = keep ? this.select.value : fallback;
    // Rebuilding the list would close it under the user's pointer.
    if (JSON.stringify(choices) !== JSON.stringify(this.choices)) {
      this.select.replaceChildren(...choices.map(({ label, value }) => new Option(label, value)));
      this.choices = choices;
    }
    if (this.select.value !== value) this.select.value = value;
    this.chosenId = choices.find((choice) => choice.value === value)?.id;
    if (this.chosenId !== this.result?.vocabularyId) this.update();
  }

  /** One request at a time: what is typed meanwhile goes into the next. */
  async update() {
    this.stale = true;
    if (this.busy) return;
    this.busy = true;
    while (this.stale) {
      this.stale = false;
      await this.tokenize(this.select.value);
    }
    this.busy = false;
  }

  async tokenize(model) {
    let [request, failure] = [null, null];
    try {
      request = model && tokenizeRequest(model);
      // Other failures are tried again at each poll, but this one would only be refused again.
      if (this.refused?.request === request && this.refused.id === this.chosenId) return;
      this.result = model ? await split(request) : null;
    } catch (error) {
      this.result = null;
      failure = error;
    }
    this.refused = [400, 413].includes(failure?.status) ? { request, id: this.chosenId } : null;
    this.root.classList.toggle("idle", !model);
    this.root.classList.toggle("failed", Boolean(failure));
    $(".error", this.root).textContent = failure?.message ?? "";
    $(".served", this.root).textContent = this.result?.vocabularyId.slice(0, 8) ?? "";
    this.spans = [];
    if (this.result) this.draw(this.result);
    compare();
  }

  draw({ count, tokens, names, pieces, prompt, decoded }) {
    const shown = tokens.slice(0, MAX_TOKENS_SHOWN);
    // SentencePiece puts a space before the text, which decoding takes away again.
    const indent = (text) => text.match(/^ */)[0].length;
    let end = pieces && pieces.length ? Math.min(0, indent(decoded) - indent(textOf(pieces))) : 0;
    this.spans = shown.map((id, index) => {
      const piece = pieces?.[index] ?? utf8.encode(names[index]);
      const { text, isPartOfCharacter } = legible(piece);
      const element = tokenElement(id, text, index);
      element.classList.toggle("byte", isPartOfCharacter);
      const start = Math.max(end, 0);
      end += piece.length;
      // Only tokens that spell the text have a place in it.
      return { element, id, text, isPartOfCharacter, ...(pieces && { within: decoded, start, end }) };
    });
    const set = (selector, text) => ($(selector, this.root).textContent = text);
    $(".tokens", this.root).replaceChildren(...this.spans.map((span) => span.element));
    set(".count", number(count));
    set(".unit", count === 1 ? "token" : "tokens");
    set(".density", count ? (characters(prompt ?? decoded) / count).toFixed(2) : "–");
    set(".ids", shown.join(" "));
    set(".more", count > shown.length ? `The first ${number(shown.length)} are shown.` : "");
    set(".decoded pre", decoded === prompt ? "" : decoded);
    $(".decoded", this.root).hidden = decoded === prompt;
  }

  async copyIds(button) {
    await navigator.clipboard.writeText(JSON.stringify(this.result.tokens));
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy ids"), 1200);
  }
}

function tokenElement(id, text, index) {
  const span = (className, textContent = "") =>
    Object.assign(document.createElement("span"), { className, textContent });
  const element = span(`token c${index % COLOURS}`);
  element.dataset.id = id;
  for (const part of text.split(/(\n)/)) {
    element.append(part === "\n" ? span("newline", part) : part);
  }
  return element;
}

function characters(text) {
  let count = 0;
  for (const _ of text) count++;
  return count;
}

/** Describe a token, and light up every token of either pane that shares text with it. */
function inspect(token) {
  for (const span of panes.flatMap((pane) => pane.spans)) {
    const overlaps = Boolean(token) && span.start < token.end && token.start < span.end;
    const isLit = span === token || (overlaps && span.within === token.within);
    span.element.classList.toggle("lit", isLit);
  }
  if (!token) {
    $("#inspector").textContent = INSPECTOR_HINT;
    return;
  }
  const { id, text, start, end, isPartOfCharacter } = token;
  const what = isPartOfCharacter ? `${text}, with part of a character` : JSON.stringify(text);
  const where = end === undefined ? "" : `  ·  bytes ${start} to ${end}`;
  $("#inspector").textContent = `${what}  ·  id ${id}${where}`;
}

function compare() {
  panes.forEach((pane, side) => {
    const [own, other] = [pane.result, panes[1 - side].result];
    const wins = own && other && own.input === other.input && own.count < other.count;
    const saving = wins && (100 * (1 - own.count / other.count)).toFixed(1);
    $(".verdict", pane.root).textContent = wins ? `${saving}% fewer` : "";
  });
}

function showVocabularies() {
  const choice = ({ id, vocab_size, has_chat_template }, value, label) => ({
    id,
    value,
    label: `${label} · ${number(vocab_size)} entries${has_chat_template ? " · chat" : ""}`,
    hasTemplate: has_chat_template,
  });
  const named = stored
    .flatMap((entry) => entry.names.map((name) => choice(entry, name, name)))
    .sort((a, b) => a.value.localeCompare(b.value));
  const unnamed = stored
    .filter((entry) => entry.names.length === 0)
    .map((entry) => choice(entry, entry.id, entry.id.slice(0, 8)));
  const choices = [...named, ...unnamed];
  const fitting = choices.filter(({ hasTemplate }) => hasTemplate || !isChat());
  const first = fitting.find(({ value }) => value === "default") ?? fitting[0];
  const other = fitting.find(({ id }) => id !== first.id);
  panes[0].offer(choices, first?.value ?? "default");
  panes[1].offer([{ value: "", label: "Compare with…" }, ...choices], other?.value ?? "");
}

const jobRows = new Map();

function showJobs(jobs) {
  const newest = jobs
    .sort((a, b) => Date.parse(b.create_time) - Date.parse(a.create_time))
    .slice(0, MAX_JOBS_SHOWN);
  const rows = newest.map((job) => drawJob(jobRows.get(job.id) ?? fromTemplate("#job"), job));
  jobRows.clear();
  newest.forEach((job, index) => jobRows.set(job.id, rows[index]));
  // Rows stay in place while they can, so that a button keeps its focus and its click.
  const list = $("#jobs");
  if (rows.length !== list.children.length || rows.some((row, at) => row !== list.children[at])) {
    list.replaceChildren(...rows);
  }
  $("#no-jobs").hidden = rows.length > 0;
}

function drawJob(row, job) {
  const state = job.state.replace("JOB_STATE_", "").toLowerCase();
  const { stage, vocab_size, tokens_per_char, fraction, seconds_left } = job.progress ?? {};
  const running = state === "running";
  const details = [
    running && stage,
    vocab_size && `${number(vocab_size)} of ${number(job.vocab_size)} entries`,
    tokens_per_char && `${(1 / tokens_per_char).toFixed(2)} characters a token`,
    running && seconds_left && `about ${duration(seconds_left)} left`,
  ];
  row.dataset.state = state;
  $(".name", row).textContent = job.name || job.id;
  $(".state", row).textContent = state;
  $("progress", row).value = state === "succeeded" ? 1 : (fraction ?? 0);
  $(".detail", row).textContent = job.error || details.filter(Boolean).join(" · ");

  // A name follows the job's later snapshots, so it is preferred to the id that it points to.
  const latest = job.vocabulary_id || job.snapshot_ids.at(-1);
  const offered = latest ? panes[1].choices.filter(({ id }) => id === latest) : [];
  const choice = offered.find(({ value }) => value === job.name) ?? offered[0];
  $(".compare", row).hidden = !choice;
  $(".compare", row).onclick = () => {
    panes[1].select.value = choice.value;
    panes[1].select.onchange();
  };
  return row;
}

function duration(seconds) {
  return seconds < 90 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`;
}

async function refresh() {
  let failure = null;
  try {
    const { vocabularies, jobs } = await call("playground/state");
    stored = vocabularies;
    showVocabularies();
    showJobs(jobs);
  } catch (error) {
    failure = error;
  }
  const locked = failure?.status === 401;
  $("#connection").textContent = locked ? "locked" : failure ? "reconnecting" : "connected";
  $("#connection").classList.toggle("up", !failure);
  $("#sign-in").hidden = !locked;
  $("#refusal").textContent = locked && bearer ? "That token was refused." : "";
  $("main").hidden = locked;
}

async function poll() {
  if (!document.hidden && $("#sign-in").hidden) await refresh();
  setTimeout(poll, POLL_MILLISECONDS);
}

function textChanged() {
  const text = $("#text").value;
  const words = text.match(/\S+/g)?.length ?? 0;
  $("#size").textContent = `${counted(characters(text), "character")}, ${counted(words, "word")}`;
  updatePanes();
}

function modeChanged() {
  $("#plain").hidden = isChat();
  $("#chat").hidden = !isChat();
  showVocabularies();
  updatePanes();
}

const isChat = () => $("#chat-mode").checked;
const updatePanes = () => panes.forEach((pane) => pane.update());
const panes = [new Pane("First vocabulary"), new Pane("Second vocabulary")];
const chat = new ChatEditor($("#chat"), updatePanes);

for (const [name, text] of Object.entries(SAMPLES)) {
  const button = Object.assign(document.createElement("button"), { textContent: name });
  button.onclick = () => {
    $("#text").value = text;
    textChanged();
  };
  $("#samples").append(button);
}
$("#text").oninput = textChanged;
$("#modes").onchange = modeChanged;
$("#show-ids").onchange = ({ target }) => $("#panes").classList.toggle("with-ids", target.checked);
$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  bearer = $("#bearer").value.trim();
  refresh();
};

$("#text").value ||= SAMPLES.Prose;
textChanged();
inspect(null);
poll();
