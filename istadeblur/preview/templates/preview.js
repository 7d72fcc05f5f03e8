const one = (selector) => document.querySelector(selector);
const every = (selector) => [...document.querySelectorAll(selector)];
const viewer = one(".viewer"), frame = one(".window"), pair = one(".pair"), strip = every("#strip label");
const GONE = "The preview has ended; start istadeblur preview again.";
const SHELL_ADVICE = /; (istadeblur preview|leave out|try) .*/;
const AXES = { Z: "Plane", C: "Channel", T: "Frame", P: "Position" };

// For each slider: its range for a candidate, and its words. Sizes go in steps of 1%.
const SLIDERS = {
  size: {
    range: ({ sliders: { size } }) => [0, Math.round(100 * Math.log(Math.min(Math.max(4 * size, 60), 500))), 1],
    position: (size) => 100 * Math.log(size),
    value: (position) => Number(Math.exp(position / 100).toFixed(2)),
    words: (size) => `${size.toFixed(size < 100 ? 1 : 0)} px`,
  },
  angle: { range: ({ turns }) => (turns ? [-90, 90, 0.5] : [0, 180, 0.5]), words: (angle) => `${angle.toFixed(1)}°` },
  smoothing: { range: () => [-6, 4, 0.25], words: (doublings) => `× ${Number((2 ** doublings).toPrecision(2))}` },
  amount: { range: () => [0, 1, 0.05], words: (amount) => `${Math.round(100 * amount)}%` },
};

// Each picture keeps its choices while another is open. It has a search for each region.
const photos = strip.map((label, number) => ({ number, name: label.title, region: null, searches: {} }));
let photo;
const searched = () => photo.searches[photo.region];
const chosen = () => searched()?.chosen;

// Asking again, or dropping a kind of question, stops the server's work on the last one.
const asking = {};
const drop = (...kinds) => kinds.forEach((kind) => asking[kind]?.abort());

async function ask(kind, question, onProgress) {
  drop(kind);
  const { signal } = asking[kind] = new AbortController();
  const gone = () => { throw signal.aborted ? signal.reason : new Error(GONE); };
  const response = await fetch(kind, { method: "POST", body: JSON.stringify(question), signal }).catch(gone);
  const reader = response.ok ? response.body.pipeThrough(new TextDecoderStream()).getReader() : gone();
  for (let rest = ""; ;) {
    const { value, done } = await reader.read().catch(gone);
    if (done || signal.aborted) gone();
    const lines = value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    for (const line of lines.map((text) => JSON.parse(text))) {
      if (line.error) throw new Error(line.error);
      if (line.answer) return line.answer;
      onProgress?.(line.share);
    }
  }
}

// For anything that a person starts. What was dropped on purpose is no error.
const guarded = (action) => async (...given) => {
  try {
    await action(...given);
  } catch (error) {
    if (error.name === "AbortError") return;
    Object.assign(one("#error"), { textContent: error.message, hidden: false });
    say("failed", "");
  }
};

function say(state, words, share) {
  const bar = one("#progress");
  document.body.dataset.state = state;
  one("#stage").textContent = words;
  bar.hidden = share === undefined;
  bar.value = share ?? 0;
}

function warn(warnings) {
  one("#warnings").replaceChildren(...warnings.map((warning) => Object.assign(
    document.createElement("p"),
    { className: "warning", textContent: warning.replace(SHELL_ADVICE, ".") },
  )));
}

// The picture's pixels that are in sight, and how many of them make one of the screen's.
function view() {
  const [, , width, height] = photo.shows, { left, top, right, bottom } = frame.getBoundingClientRect();
  const [x, y] = viewer.sharesAt({ clientX: left, clientY: top });
  const [across, down] = viewer.sharesAt({ clientX: right, clientY: bottom });
  const [first, last] = [[x * width, y * height].map(Math.floor), [across * width, down * height].map(Math.ceil)];
  return {
    photo: photo.number,
    plane: photo.plane,
    box: [...first, Math.max(last[0] - first[0], 1), Math.max(last[1] - first[1], 1)],
    step: Math.max(Math.floor(width / pair.offsetWidth / devicePixelRatio), 1),
  };
}

const tuning = () => ({ ...view(), candidate: chosen().candidate, sliders: chosen().now });

function place(element, [left, top, width, height]) {
  const [, , across, down] = photo.shows;
  const shares = { left: left / across, top: top / down, width: width / across, height: height / down };
  element.style.inset = "";
  for (const side in shares) element.style[side] = `${100 * shares[side]}%`;
  element.hidden = false;
}

function lay(image, answer) {
  image.src = answer.image;
  place(image, answer.box);
}

let viewed, wanted = 0, drafting = false;

const look = guarded(async () => {
  if (!photo.shows || viewed === JSON.stringify(view())) return;
  viewed = JSON.stringify(view());
  update();
  const answer = await ask("before", view());
  every(".detail").forEach((image) => lay(image, answer));
});

// A draft and then the result. A draft that has begun is shown, so that a drag sees several.
const update = guarded(async () => {
  wanted += 1;
  drop("result", "rival", "crop");
  if (!photo.shows || !chosen() || !photo.isPlanned) return;
  say("drafting", "Working", 0);
  if (drafting) return;
  drafting = true;
  try {
    for (let shown; shown !== wanted;) {
      shown = wanted;
      describe(await ask("draft", tuning()));
    }
  } finally {
    drafting = false;
  }
  offerMore();
  const refining = (share) => say("draft", "Draft; refining", share);
  refining(0);
  const answer = await ask("result", tuning(), refining);
  lay(one("#result"), answer);
  warn(answer.warnings);
  say("done", "As it will be saved");
});

function describe(draft) {
  if (draft.image) lay(one("#result"), draft);
  one("#headline").textContent = draft.headline;
  one("#command").textContent = draft.command;
  one("#command + button").textContent = "Copy";
  one("#needs").textContent = draft.needs ? `Save also writes ${draft.needs}, which this command reads.` : "";
  Object.assign(one("#psf"), draft.psf ? { src: draft.psf, hidden: false } : { hidden: true });
}

// The candidates come one by one, each after the last one's crop.
const offerMore = guarded(async () => {
  const search = searched(), { region } = photo;
  for (;;) {
    const bare = search.candidates.find((each) => !each.crop);
    one("#more").hidden = search.isComplete;
    if (bare) {
      bare.crop = (await ask("crop", { ...view(), candidate: bare.candidate })).image;
      bare.label.querySelector(".crop").src = bare.crop;
    } else if (search.isComplete) {
      return;
    } else {
      const rival = await ask("rival", { photo: photo.number, region, rank: search.rank });
      search.rank += 1;
      search.isComplete = Boolean(rival.last);
      if (rival.name) offer(rival);
    }
  }
});

function offer(candidate) {
  const label = one("#candidate").content.firstElementChild.cloneNode(true);
  label.querySelector("strong").textContent = candidate.name;
  label.querySelector("span").textContent = candidate.size;
  if (candidate.psf) label.querySelector(".shape").src = candidate.psf;
  label.querySelector("input").addEventListener("change", () => choose(candidate));
  searched().candidates.push(Object.assign(candidate, { label, now: { ...candidate.sliders } }));
  one("#candidates").append(label);
  return candidate;
}

function choose(candidate) {
  searched().chosen = candidate;
  candidate.label.querySelector("input").checked = true;
  setSliders();
  changed();
}

function changed() {
  one("#error").hidden = true;
  one("#saved").textContent = "";
  update();
}

function setSliders() {
  const candidate = photo.isPlanned && chosen();
  for (const [name, slider] of Object.entries(SLIDERS)) {
    const input = one(`#${name}`), value = candidate ? candidate.now[name] : null;
    input.disabled = value === null;
    if (value !== null) {
      [input.min, input.max, input.step] = slider.range(candidate);
      input.value = slider.position?.(value) ?? value;
    }
    input.ariaValueText = input.nextElementSibling.textContent = value === null ? "" : slider.words(value);
  }
  one("#save").disabled = !candidate || !one("#saving").hidden;
  one("#reset").disabled = !candidate;
}

// Forgets what is shown of the result, as another picture or region is coming.
function clear() {
  drop("search", "trail", "draft", "result", "rival", "crop");
  photo.isPlanned = false;
  every("#result, #error, #more, #psf, .marked").forEach((each) => { each.hidden = true; });
  every("#headline, #command, #needs, #saved, #warnings, #candidates").forEach((each) => each.replaceChildren());
  one("#region").value = photo.region ?? "";
  one("#whole").disabled = !photo.region;
  setSliders();
}

const search = guarded(async (region) => {
  photo.region = region;
  clear();
  if (region) {
    const [left, top, , down] = photo.shows, [x, y, width, height] = region;
    place(one(".marked"), [x - left, photo.upward ? down - (y - top) - height : y - top, width, height]);
  }
  let most = 0;
  const searching = (share) => say("searching", "Looking for the blur", most = Math.max(most, share));
  searching(0);
  const automatic = await ask("search", { photo: photo.number, region }, searching);
  photo.isPlanned = true;
  if (!searched()) {
    photo.searches[region] = { candidates: [], rank: 0, isComplete: false };
    searched().chosen = offer(automatic);
  }
  one("#candidates").replaceChildren(...searched().candidates.map(({ label }) => label));
  choose(chosen());
});

const openPhoto = guarded(async (next) => {
  photo = Object.assign(next, { shows: null });
  drop("before");
  clear();
  every(".pair img").forEach((image) => { image.hidden = true; });
  Object.assign(one("#name"), { textContent: photo.name.split("/").pop(), title: photo.name });
  document.title = `${photo.name}: istadeblur preview`;
  say("opening", "Opening", 0);
  const { shows, upward, axes, image } = await ask("open", { photo: photo.number });
  Object.assign(photo, { shows, upward, plane: photo.plane ?? axes.map(([, , middle]) => middle) });
  pair.style.setProperty("--across", shows[2]);
  pair.style.setProperty("--down", shows[3]);
  pair.dataset.shows = shows;
  pair.toggleAttribute("data-upward", upward);
  every(".overview").forEach((each) => Object.assign(each, { src: image, hidden: false }));
  one("#planes").replaceChildren(...axes.flatMap(planeSlider));
  viewed = null;
  viewer.show();
  await search(photo.region);
});

function planeSlider([letter, count], axis) {
  const row = Object.assign(document.createElement("label"), { className: "setting" });
  const input = Object.assign(document.createElement("input"), { type: "range", max: count - 1 });
  const output = document.createElement("output"), tell = () => `${photo.plane[axis] + 1} of ${count}`;
  input.value = photo.plane[axis];
  input.ariaLabel = AXES[letter] ?? "Plane";
  output.textContent = tell();
  input.addEventListener("input", () => {
    photo.plane[axis] = Number(input.value);
    output.textContent = tell();
    one("#result").hidden = true;
    look();
  });
  row.append(input.ariaLabel, input, output);
  return count > 1 ? [row] : [];
}

const pick = guarded(async ([x, y]) => {
  if (!photo.isPlanned) return;
  const [, , width, height] = photo.shows, slack = Math.ceil((8 * width) / pair.offsetWidth);
  const corner = [x * width, y * height].map((at) => Math.max(Math.round(at - slack), 0));
  drop("result", "rival", "crop");
  say("searching", "Following the trail", 0);
  try {
    const trail = await ask("trail", { ...tuning(), box: [...corner, 2 * slack + 1, 2 * slack + 1] });
    one(".picking").checked = false;
    choose(offer(trail));
  } catch (error) {
    if (error.name !== "AbortError") setTimeout(update);  // once the error is shown
    throw error;
  }
});

const save = guarded(async () => {
  if (one("#save").disabled) return;
  const bar = one("#saving"), saved = photo;
  Object.assign(bar, { value: 0, hidden: false });
  one("#save").disabled = one("#error").hidden = true;
  one("#saved").textContent = "";
  try {
    const answer = await ask("save", tuning(), (share) => { bar.value = Math.max(bar.value, share); });
    one("#saved").textContent = `Saved as ${answer.output}`;
    strip[saved.number].querySelector(".badge").textContent = saved.badge = "saved";
    if (saved === photo) warn(answer.warnings);
  } finally {
    bar.hidden = true;
    setSliders();
  }
});

for (const [name, slider] of Object.entries(SLIDERS)) {
  one(`#${name}`).addEventListener("input", ({ target }) => {
    chosen().now[name] = slider.value?.(Number(target.value)) ?? Number(target.value);
    setSliders();
    changed();
  });
}
one("#reset").addEventListener("click", () => choose(Object.assign(chosen(), { now: { ...chosen().sliders } })));
one("#save").addEventListener("click", save);
one("#whole").addEventListener("click", () => search(null));
one("#region").addEventListener("change", ({ target }) => {
  if (photo.shows && target.reportValidity()) search(target.value ? target.value.split(",").map(Number) : null);
});
viewer.addEventListener("marked", ({ detail: box }) => {
  one(".marking").checked = false;
  if (photo.shows) search(box[2] > 8 && box[3] > 8 ? box : photo.region);
});
viewer.addEventListener("picked", ({ detail }) => pick(detail));
frame.addEventListener("keydown", ({ key }) => {
  const { x, y, width, height } = frame.getBoundingClientRect();
  const middle = { clientX: x + width / 2, clientY: y + height / 2 };
  if (key === "Enter" && one(".picking").checked) pick(viewer.sharesAt(middle));
});
for (const [tool, other] of [[".marking", ".picking"], [".picking", ".marking"]]) {
  one(tool).addEventListener("change", () => { one(other).checked = false; });
}
addEventListener("keydown", (event) => {
  if (event.key !== "s" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  save();
});

let resting;
viewer.addEventListener("viewed", () => {
  clearTimeout(resting);
  resting = setTimeout(look, 60);
});

// Thumbnails are made in turn, for the part of the strip that is in sight.
let thumbnails = Promise.resolve();
const watcher = new IntersectionObserver((entries) => entries.forEach(({ target, isIntersecting }) => {
  if (!isIntersecting) return;
  watcher.unobserve(target);
  const number = strip.indexOf(target), badge = target.querySelector(".badge");
  thumbnails = thumbnails.then(() => ask("thumbnail", { photo: number })).then(
    (answer) => {
      target.querySelector("img").src = answer.image;
      badge.textContent = photos[number].badge ?? answer.verdict ?? "";
    },
    () => { badge.textContent = "unreadable"; },
  );
}));
strip.forEach((label, number) => {
  label.querySelector("input").addEventListener("change", () => openPhoto(photos[number]));
  watcher.observe(label);
});
openPhoto(photos[0]);
