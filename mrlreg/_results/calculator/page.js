// The form, its checks and the results. Users' text is only ever set as text.
"use strict";

const model = new Model(JSON.parse(document.getElementById("model").textContent));
const { unit, causes, times, form } = model.data;
const SETS = ["A", "B"];
const CURVE_POINTS = 60;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const byId = (id) => document.getElementById(id);
// The time survived is the last field.
const fields = [...form.fields, { label: `Time already survived (${unit})`, typical: times.start, isTime: true }];

function element(parent, name, properties = {}, text = "") {
  const node = Object.assign(document.createElement(name), properties);
  node.textContent = text;
  parent.append(node);
  return node;
}

const write = (x) => x.toLocaleString("en", { maximumSignificantDigits: 6 });
const fixed = (x, digits) => x.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const decimalsOf = (length, digits) => clip(digits - 1 - Math.floor(Math.log10(length)), 0, 20);
const percent = (x) => (x > 0.995 ? ">99%" : x < 0.005 ? "<1%" : `${fixed(100 * x, 0)}%`);

function rangeOf({ range: [least, most] }) {
  const power = 10 ** (Math.floor(Math.log10(most - least)) - 1);
  return [least, most].map((x) => write(Math.round(x / power) * power + 0)).join(" to ");
}

function hintOf(field) {
  if (field.isTime) return `From ${write(times.first)} to ${times.window ? "" : "under "}${write(times.last)}`;
  return field.levels ? "" : `The data ran from about ${rangeOf(field)}`;
}

function buildField(field, k) {
  const row = element(byId("fields"), "div", { className: "field" });
  const heading = element(row, "div", { className: "name" });
  element(heading, "label", { htmlFor: `A-${k}`, id: `label-${k}` }, field.label);
  element(heading, "small", { id: `hint-${k}` }, hintOf(field));
  for (const set of SETS) {
    const cell = element(row, "div", { className: `entry set-${set}` });
    const input = element(cell, field.levels ? "select" : "input", { id: `${set}-${k}` });
    if (field.levels) field.levels.forEach((level, value) => element(input, "option", { value }, level));
    else Object.assign(input, { type: "text", value: Number(field.typical.toPrecision(12)) });
    // A phone's keypad for decimals has no minus sign.
    if (field.isTime || field.reach?.[0] >= 0) input.inputMode = "decimal";
    input.setAttribute("aria-labelledby", `label-${k} heading-${set}`);
    input.setAttribute("aria-describedby", `hint-${k} ${set}-${k}-message`);
    element(cell, "p", { id: `${set}-${k}-message`, className: "message" });
  }
}

// A field's value, or else its error; and any warning.
function readField(field, text) {
  if (field.levels) return { value: Number(text) };
  const typed = text.trim().replace("\u2212", "-");
  if (!typed) return { error: "This is blank. Enter a number." };
  if (typed.includes(",")) return { error: "Write no commas, and use a point for decimals." };
  if (!NUMBER.test(typed)) return { error: "This is not a number." };
  const value = Number(typed);
  if (field.isTime) {
    if (value < 0) return { error: "A time cannot be negative." };
    const isLate = value > times.last || (value >= times.end && !times.restarts) || value === times.horizon;
    if (value < times.first || isLate) return { error: `The model has no answer for this time. ${hintOf(field)}.` };
    return { value };
  }
  if (value < 0 && field.reach[0] === 0) return { error: "This was never negative in the data." };
  if (value < field.reach[0] || value > field.reach[1]) {
    return { error: `This is too far outside the data (about ${rangeOf(field)}). Check its unit.` };
  }
  const isOutside = value < field.range[0] || value > field.range[1];
  return { value, warning: isOutside && `This is outside the data (about ${rangeOf(field)}).` };
}

function showMessages(set, entries) {
  entries.forEach(({ error, warning }, k) => {
    const message = byId(`${set}-${k}-message`);
    message.textContent = error || warning || "";
    message.classList.toggle("error", Boolean(error));
    byId(`${set}-${k}`).setAttribute("aria-invalid", Boolean(error));
  });
}

const namesWith = (entries, key) => fields.filter((_, k) => entries[k][key]).map((field) => field.label).join("; ");

function doubts(entries, stratum, survived, horizon, life) {
  const outside = namesWith(entries, "warning");
  const crossesGap = times.gaps.some(([own, left, entered]) => own === stratum && survived < entered && horizon >= left);
  return [
    outside && `Outside the range of the data: ${outside}. The data cannot check this result.`,
    life.extrapolated && "Few with such values were followed this long, so much of this result is extrapolated.",
    survived + life.value > times.stratumEnds[stratum] && "This group was followed for less time than the result spans, so it is extrapolated.",
    crossesGap && "For a part of this time nobody was under observation, so this result cannot be trusted.",
  ].filter(Boolean);
}

// The answers for one set of values, or the reason that there are none.
function calculate(set) {
  const entries = fields.map((field, k) => readField(field, byId(`${set}-${k}`).value));
  const values = entries.map((entry) => entry.value);
  const coded = namesWith(entries, "error") ? null : model.code(values);
  for (const variables of coded?.undefinedAt ?? []) {
    const error = `The model's formula is not defined at this value${variables[1] === undefined ? "" : ", with the others"}.`;
    variables.forEach((k) => (entries[k].error = error));
  }
  showMessages(set, entries);
  if (namesWith(entries, "error")) return { set, refusal: `Correct these entries: ${namesWith(entries, "error")}.` };
  if (!coded.hasCurve) return { set, refusal: "The data had nobody in this combination of groups." };
  const survived = values[values.length - 1];
  const subject = new Subject(model, coded.design, coded.stratum, survived);
  if (!subject.covered) return { set, refusal: "Together these values are too far from the data for an answer." };
  if (!subject.observed) return { set, refusal: "Nobody was under observation at this time survived. Try a later one." };
  const horizon = times.horizon ?? survived + times.window;
  const life = subject.answer(null, horizon, true);
  const moments = range(CURVE_POINTS + 1).map((k) => survived + ((horizon - survived) * k) / CURVE_POINTS);
  const points = moments.map((time) => ({ time, ...subject.answer(null, time, false) }));
  points[0].lower = 1;
  const losses = causes.map((_, cause) => [true, false].map((ofTime) => subject.answer(cause, horizon, ofTime)));
  return { set, survived, horizon, life, points, losses, notes: doubts(entries, coded.stratum, survived, horizon, life) };
}

function showAnswer(list, name, heading, answer, writer, suffix) {
  const item = element(list, "div", { className: `answer ${name}` });
  element(item, "dt", {}, heading);
  const value = element(item, "dd", { className: "value" });
  element(value, "data", { value: answer.value }, writer(answer.value));
  element(value, "span", {}, suffix);
  const limits = element(item, "dd", { className: "limits" }, "95% interval ");
  element(limits, "data", { value: answer.lower }, writer(answer.lower));
  limits.append(" to ");
  element(limits, "data", { value: answer.upper }, writer(answer.upper));
}

function showResult({ set, refusal, survived, horizon, life, points, losses, notes }, isCompared) {
  const card = element(byId("cards"), "article", { className: `card set-${set}`, id: `result-${set}` });
  if (isCompared) element(card, "h3", {}, `Set ${set}`);
  if (refusal) return element(card, "p", { className: "message error" }, refusal);
  const length = (x) => fixed(x, decimalsOf(horizon - survived, 3));
  const [next, list] = [`the next ${write(horizon - survived)} ${unit}`, element(card, "dl")];
  const free = causes.length ? " free of every cause" : "";
  showAnswer(list, "life", `Expected time left${free} in ${next}`, life, length, ` ${unit}`);
  showAnswer(list, "chance", `Chance of reaching ${write(horizon)} ${unit} with no event`, points[CURVE_POINTS], percent, "");
  losses.forEach(([lost, incidence], cause) => {
    showAnswer(list, "cause", `Time lost to ${causes[cause]}`, lost, length, ` ${unit}`);
    showAnswer(list, "cause", `Chance of ${causes[cause]} first`, incidence, percent, "");
  });
  return notes.forEach((note) => element(card, "p", { className: "message" }, note));
}

let curves = [];

function redraw() {
  byId("figure").hidden = !curves.length;
  if (curves.length) drawChart(byId("chart"), curves, `Time since the start (${unit})`, write);
}

function update() {
  const isCompared = byId("compare").checked;
  document.body.classList.toggle("compared", isCompared);
  const results = SETS.slice(0, 1 + isCompared).map(calculate);
  byId("cards").replaceChildren();
  results.forEach((result) => showResult(result, isCompared));
  curves = results.filter((result) => result.points);
  redraw();
}

// The second set starts as a copy of the first, so that one value can be changed.
let isCopied = false;
byId("compare").addEventListener("input", () => {
  if (!isCopied) fields.forEach((_, k) => (byId(`B-${k}`).value = byId(`A-${k}`).value));
  isCopied = true;
});
fields.forEach(buildField);
byId("form").addEventListener("input", update);
byId("form").addEventListener("submit", (event) => event.preventDefault());
addEventListener("resize", redraw);
update();
