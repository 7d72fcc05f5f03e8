"use strict";

function setUp(viewer) {
  const all = (selector) => [...viewer.querySelectorAll(selector)];
  const [frame] = all(".window"), [divider] = all(".divider"), [slider] = all(".slider input");
  const views = all(".views input"), zooms = all(".zooms input");
  const pairs = all(".pair"), notes = all(".about");
  const chosen = (radios) => radios.findIndex((radio) => radio.checked);
  const shown = () => pairs[chosen(views)];
  const announce = (name, detail) => viewer.dispatchEvent(new CustomEvent(name, { detail }));
  const isReduced = () => shown().classList.contains("reduced");

  // The divider spans the part of the picture that is in sight, however it is zoomed or panned.
  function inSight() {
    const left = Math.max(shown().getBoundingClientRect().left, frame.getBoundingClientRect().left);
    return { left, width: Math.min(shown().offsetWidth, frame.clientWidth) };
  }

  function placeDivider() {
    const { left, width } = inSight(), x = left + (width * slider.value) / 100;
    divider.style.left = `${x - frame.getBoundingClientRect().left}px`;
    shown().style.setProperty("--split", `${x - shown().getBoundingClientRect().left}px`);
  }

  function refresh() {
    const across = shown().style.getPropertyValue("--across");
    const overflow = Math.max(
      frame.scrollWidth - frame.clientWidth, frame.scrollHeight - frame.clientHeight);
    viewer.classList.toggle("coarse", shown().offsetWidth >= 2 * across);
    viewer.classList.toggle("pans", overflow > 1);
    placeDivider();
    announce("viewed");
  }

  // Where a point of the screen lies, in shares of the picture's width and height.
  function sharesAt({ clientX, clientY }) {
    const { x, y, width, height } = shown().getBoundingClientRect();
    return [(clientX - x) / width, (clientY - y) / height].map((share) => Math.min(Math.max(share, 0), 1));
  }

  // Puts that point in the middle; by default, the one that was there.
  function show([x, y] = [
    (frame.scrollLeft + frame.clientWidth / 2) / frame.scrollWidth,
    (frame.scrollTop + frame.clientHeight / 2) / frame.scrollHeight,
  ]) {
    const zoom = Number(zooms[chosen(zooms)].value);
    views.forEach((view, n) => {
      pairs[n].hidden = !view.checked;
      notes[n]?.toggleAttribute("hidden", !view.checked);
    });
    viewer.classList.toggle("zoomed", zoom > 0);
    viewer.style.setProperty("--zoom", zoom);
    frame.scrollLeft = x * frame.scrollWidth - frame.clientWidth / 2;
    frame.scrollTop = y * frame.scrollHeight - frame.clientHeight / 2;
    refresh();
  }

  // A reduced view has no 100%, so zooming it opens the first detail, and it is always fitted.
  zooms.forEach((zoom, n) => zoom.addEventListener("change", () => {
    if (n > 0 && isReduced()) views[1].checked = true;
    show();
  }));
  views.forEach((view) => view.addEventListener("change", () => {
    if (isReduced()) zooms[0].checked = true;
    show();
  }));

  // Gives the flag for a dragged box, in the pixels of the file.
  function mark(start) {
    const pair = shown(), outline = pair.querySelector(".marked"), [flag] = all(".region");
    const [left, top, width, height] = pair.dataset.shows.split(",").map(Number);
    const from = sharesAt(start);
    let box = [];
    frame.setPointerCapture(start.pointerId);
    frame.onpointermove = (now) => {
      const [[x, right], [y, bottom]] = sharesAt(now).map((to, n) => [to, from[n]].sort((a, b) => a - b));
      box = [
        left + x * width, top + ("upward" in pair.dataset ? 1 - bottom : y) * height,
        (right - x) * width, (bottom - y) * height,
      ].map(Math.round);
      all(".marked").forEach((other) => { other.hidden = other !== outline; });
      outline.style = `inset: ${[y, 1 - right, 1 - bottom, x].map((share) => `${100 * share}%`).join(" ")}`;
      flag.hidden = !box[2] || !box[3];
      flag.querySelector("code").textContent = `--region ${box}`;
      flag.querySelector("button").textContent = "Copy";
    };
    frame.onlostpointercapture = () => {
      frame.onpointermove = null;
      announce("marked", box);
    };
  }

  // A drag pans a picture that overflows, and else moves the divider. A click opens a detail.
  function drag(start) {
    if ((start.shiftKey || all(".marking")[0].checked) && shown().dataset.shows) return mark(start);
    if (viewer.querySelector(".picking:checked") && start.currentTarget === frame) {
      return start.target === frame || announce("picked", sharesAt(start));
    }
    const pans = viewer.classList.contains("pans") && start.currentTarget === frame;
    const isOnScrollbar = pans && start.target === frame;
    if (start.button !== 0 || isOnScrollbar || (pans && start.pointerType === "touch")) return;
    const { scrollLeft, scrollTop } = frame, box = all(".box").indexOf(start.target);
    const held = start.currentTarget;
    held.setPointerCapture(start.pointerId);
    held.onpointermove = (now) => {
      if (pans) {
        frame.scrollLeft = scrollLeft + start.clientX - now.clientX;
        frame.scrollTop = scrollTop + start.clientY - now.clientY;
      } else {
        slider.value = (100 * (now.clientX - inSight().left)) / inSight().width;
        placeDivider();
      }
    };
    held.onpointerup = (end) => {
      if (box >= 0 && Math.abs(end.clientX - start.clientX) < 4) {
        views[box + 1].checked = zooms[1].checked = true;
        show();
      } else {
        held.onpointermove(end);
      }
    };
    held.onlostpointercapture = () => { held.onpointermove = held.onpointerup = null; };
  }

  frame.addEventListener("pointerdown", drag);
  divider.addEventListener("pointerdown", drag);
  frame.addEventListener("scroll", refresh);
  frame.addEventListener("dblclick", (click) => {
    if (isReduced()) return;
    const point = sharesAt(click);
    zooms.find((zoom) => zoom.value === (zooms[0].checked ? "1" : "0")).checked = true;
    show(point);
  });
  slider.addEventListener("input", placeDivider);
  new ResizeObserver(refresh).observe(frame);
  Object.assign(viewer, { show, sharesAt });
}

document.querySelectorAll(".viewer").forEach(setUp);

async function copy({ target }) {
  const command = target.previousElementSibling;
  getSelection().selectAllChildren(command);
  try {
    await navigator.clipboard.writeText(command.textContent);
    target.textContent = "Copied";
  } catch {
    target.textContent = "Selected";  // the browser withholds its clipboard
  }
}

document.querySelectorAll(".command button").forEach((button) => button.addEventListener("click", copy));
