// The fitted model: from a form's values to answers with their limits. It knows nothing of the page.
// The formulas are those of the package's link curve, and a test holds them to get_prediction.
"use strict";

const range = (count) => Array.from({ length: count }, (_, k) => k);
const sum = (values) => values.reduce((total, x) => total + x, 0);
const dot = (a, b) => a.reduce((total, x, k) => total + x * b[k], 0);
const clip = (x, low, high) => Math.min(Math.max(x, low), high);
const plus = (a, b, factor = 1) => a.map((x, k) => x + factor * b[k]);
const kron = (a, b) => a.flatMap((x) => b.map((y) => x * y));
const quadratic = (vector, matrix) => dot(vector, matrix.map((row) => dot(vector, row)));
const TINY = 1e-300;
const MIN_SURVIVING = 1e-12;

// A row vector times a matrix.
function product(vector, matrix) {
  const result = new Array(matrix[0].length).fill(0);
  vector.forEach((x, i) => x === 0 || matrix[i].forEach((y, j) => (result[j] += x * y)));
  return result;
}

function unpack({ bytes, shape, content }) {
  const view = new DataView(Uint8Array.from(atob(content), (c) => c.charCodeAt(0)).buffer);
  const read = (k) => (bytes === 8 ? view.getFloat64(8 * k, true) : view.getFloat32(4 * k, true));
  if (shape.length === 1) return range(shape[0]).map(read);
  return range(shape[0]).map((i) => range(shape[1]).map((j) => read(i * shape[1] + j)));
}

// The number of the last of some ascending values that is at most x.
const lastUpTo = (values, x) => Math.max(values.filter((value) => value <= x).length - 1, 0);

// The number of bins, whole or in part, that lie up to and at a time.
function position(edges, time) {
  const last = lastUpTo(edges, time);
  const width = last + 1 < edges.length ? edges[last + 1] - edges[last] : Infinity;
  return last + Math.max(time - edges[last], 0) / width;
}

// The corners of a point's simplex on a lattice, with their weights.
function simplex(place, spacing) {
  const corner = place.map((x) => Math.floor(x / spacing));
  const fraction = place.map((x, k) => x / spacing - corner[k]);
  const corners = [];
  let previous = 1;
  for (const axis of [...range(place.length).sort((a, b) => fraction[b] - fraction[a]), -1]) {
    const next = axis < 0 ? 0 : fraction[axis];
    corners.push({ place: corner.map((x) => x * spacing), weight: previous - next });
    if (axis >= 0) corner[axis] += 1;
    previous = next;
  }
  return corners.filter(({ weight }) => weight > 0);
}

// How much of a bin is lived by one who fails in it.
function fractionLived(increment) {
  const drop = clip(increment, 1e-4, 700);
  return 1 / drop - 1 / Math.expm1(drop);
}

// One cause's curve in one stratum.
class Curve {
  constructor(model, cause, stratum) {
    Object.assign(this, { cause, stratum, own: cause.curves[stratum] });
    this.array = (number) => model.array(number);
    this.constants = model.constants;
    this.time = this.array(cause.time);
    this.bins = range(this.time.length);
    this.inTime = this.array(this.own.theta).map((row) => this.time.map((b) => dot(row, b)));
  }

  indexAt(place) {
    const bend = this.constants.SCALE_BEND;
    return this.cause.spread.map((spread, k) => bend * Math.sinh(place[k] / bend) * spread);
  }

  // The terms of the log hazard at a place on the index's scale.
  terms(place) {
    const index = this.indexAt(place);
    const phase = place.map((x) => (clip(x / this.constants.COSINE_RANGE, -1, 1) + 1) * Math.PI / 2);
    const wave = (frequency) => frequency.reduce((w, j, k) => w * Math.cos(j * phase[k]), 1);
    const hyperbolas = index.map((v, k) => Math.hypot(1, v / this.cause.spread[k]));
    return [...index, ...hyperbolas, ...this.cause.frequencies.map(wave)];
  }

  // The columns whose effects change with time.
  varying(point, clock) {
    const timing = this.cause.timing;
    if (!timing) return [];
    const raw = product(point, this.array(timing.matrix));
    const columns = raw.map((x, k) => {
      const term = raw.filter((_, j) => timing.term[j] === timing.term[k]);
      const length = Math.max(Math.hypot(...term), 1e-9) / this.constants.TIMING_BOUND;
      return (x * Math.tanh(length)) / length;
    });
    if (!timing.span) return columns;
    const phase = Math.PI * clip((clock - timing.span[0]) / (timing.span[1] - timing.span[0]), 0, 1);
    return kron(range(timing.orders).map((order) => Math.cos(order * phase)), columns);
  }

  // The distance in SDs from an index to the nearest that any subject had.
  gap(index) {
    const distances = [this.own.cells, this.own.borrowed].filter(Boolean).flatMap((cells) =>
      this.array(cells.places)
        .filter((_, k) => this.array(cells.exposure)[k].some((x) => x !== 0))
        .map((place) => Math.hypot(...plus(this.indexAt(place), index, -1))),
    );
    return Math.sqrt(Math.max(Math.min(...distances) ** 2 - this.cause.slack ** 2, 0));
  }

  // Where a design lies, and the variance of each of its indices.
  locate(design, survived) {
    const { cause, array, constants } = this;
    const centred = array(cause.centre).map((x, k) => design[k] - x);
    let point = product(centred, array(cause.whitening));
    if (cause.centres !== undefined) point = plus(point, array(cause.centres)[this.stratum], -1);
    const clock = cause.clock ? (survived - cause.clock.centre) / cause.clock.spread : 0;
    if (cause.clock) point = plus(point, array(cause.clock.trend), -clock);
    const v = dot(point, array(cause.basis));
    const axes = (first) => [first, clock].slice(0, cause.spread.length);
    const gap = this.gap(axes(v));
    const trend = product([1, v, Math.hypot(1, v), v / Math.hypot(1, v)], array(cause.trend));
    const variances = axes(v).map(() => (constants.GAP_ERROR * gap) ** 2);
    variances[0] += (v * (1 - cause.shrinkage)) ** 2;
    variances[0] += quadratic(plus(point, trend, -1), array(cause.covariance));
    const bend = constants.SCALE_BEND;
    const place = axes(v * cause.shrinkage).map((x, k) => bend * Math.asinh(x / cause.spread[k] / bend));
    return { place, variances, varying: this.varying(point, clock), covered: gap <= constants.MAX_GAP };
  }

  // The subjects at risk in each bin, within so many widths of a place.
  near(cells, place, widths) {
    const width = this.array(this.own.width);
    const square = (cell) => sum(cell.map((x, k) => ((x - place[k]) / width[k] / widths) ** 2));
    const kernel = this.array(cells.places).map((cell) => Math.exp(-square(cell) / 2));
    return product(kernel, this.array(cells.exposure));
  }

  // The cumulative hazard over each bin at a place, with its slopes and the subjects behind it.
  at(place, varying) {
    const { own, array, constants, bins } = this;
    const bounded = (x) => clip(x, -constants.MAX_LOG_RISK, constants.MAX_LOG_RISK);
    const [f, counts, logTotal] = [this.terms(place), array(own.counts), array(own.logTotal)];
    const departure = varying.length ? product(varying, array(this.cause.timing.effects)) : [];
    const perEvent = product(f, this.inTime).map((r, k) => {
      const step = Math.exp(bounded(r) + bounded(departure[k] ?? 0) - logTotal[k]);
      return Math.min(step, constants.MAX_INCREMENT / (counts[k] || 1));
    });
    const increment = perEvent.map((x, k) => x * counts[k]);
    const slopes = place.map((x, axis) => {
      const step = 1e-4;
      const moved = (sign) => this.terms(place.map((y, k) => y + sign * step * (k === axis)));
      const stretch = 2 * step * Math.cosh(x / constants.SCALE_BEND) * this.cause.spread[axis];
      return product(plus(moved(1), moved(-1), -1), this.inTime).map((r, k) => (r * increment[k]) / stretch);
    });
    let atRisk = this.near(own.cells, place, 1);
    let behind = atRisk;
    if (own.borrowed) {
      atRisk = plus(atRisk, this.near(own.borrowed, place, 1));
      behind = plus(atRisk, this.near(own.borrowed, place, Infinity), own.worth);
    }
    const similar = this.near(own.cells, place, constants.SIMILAR_WIDTH);
    const unseen = bins.map((k) => similar[k] < constants.FEWEST_SIMILAR);
    return { f, varying, perEvent, increment, slopes, atRisk, behind, unseen };
  }

  // The variance of a weighted sum of those hazards, for a known index.
  variance(node, weights) {
    const { own, array, bins, time } = this;
    const moved = bins.map((k) => weights[k] * node.increment[k]);
    const inTime = product(moved, time);
    const ofMeans = range(node.f.length).flatMap((j) =>
      product(moved.map((x, k) => x * array(own.means)[k][j]), time),
    );
    const byTheta = plus(kron(node.f, inTime), ofMeans, -1);
    let variance = sum(bins.map((k) => moved[k] * weights[k] * node.perEvent[k]));
    variance += quadratic(byTheta, array(own.covariance));
    if (own.excess !== undefined) {
      const slow = plus(product(moved, array(own.slow)), product(byTheta, array(own.slowLoading)));
      variance += quadratic(slow, array(own.excess));
    }
    const timing = this.cause.timing;
    if (timing) {
      const terms = kron([...node.f, ...node.varying], product(moved, array(timing.time)));
      const errors = plus(product(terms, array(timing.loading)), product(moved, array(timing.ofBaseline)), -1);
      variance += dot(errors, errors);
    }
    return Math.max(variance, 0);
  }
}

// What a cause, or any, takes between two times: time if ofTime, or else probability.
// Also its derivatives in each bin's step of any hazard, and further in a counted one's.
function loss(edges, steps, cause, start, stop, ofTime) {
  const [from, to] = [position(edges, start), position(edges, stop)];
  let alive = 1;
  const bins = steps[0].map((_, k) => {
    const tied = edges[k + 1] === edges[k];
    const total = sum(steps.map((own) => own[k]));
    const share = cause === null ? 1 : steps[cause][k] / Math.max(total, TINY);
    const fraction = Math.max(clip(to - k, 0, 1) - clip(from - k, 0, 1), 0);
    const increment = tied ? -Math.log(Math.max(1 - total, MIN_SURVIVING)) : total;
    const drop = Math.max(fraction * increment, TINY);
    const [dying, early] = [-Math.expm1(-drop), fractionLived(drop)];
    const span = fraction * (edges[k + 1] - edges[k]);
    const [after, within] = ofTime ? [Math.max(stop - edges[k + 1], 0), span] : [1, 0];
    const [perDeath, perStep] = [after + within * (1 - early), tied ? 1 : dying / drop];
    const bin = { tied, share, fraction, dying, lost: alive * dying * share * perDeath };
    bin.counted = alive * perStep * perDeath;
    bin.whole = alive * ((1 - dying) * after + within * perStep * early);
    bin.lived = alive * perStep * span;
    alive *= 1 - dying;
    return bin;
  });
  let later = 0;
  for (const bin of [...bins].reverse()) {
    bin.byAny = bin.tied
      ? -later / Math.max(1 - bin.dying, MIN_SURVIVING)
      : bin.share * (bin.whole - bin.counted) - later;
    later += bin.lost;
  }
  return { value: later, bins };
}

// One set of values, at one time survived.
class Subject {
  constructor(model, design, stratum, survived) {
    const { causes, edges, spacing } = model.data.curves;
    Object.assign(this, { model, edges });
    this.origin = model.data.times.restarts ? survived : 0;
    this.start = survived - this.origin;
    this.curves = causes.map((cause) => new Curve(model, cause, stratum));
    this.located = this.curves.map((curve) => curve.locate(design, survived));
    this.covered = this.located.every((own) => own.covered);
    this.first = causes.map((own) => Math.min(Math.floor(position(own.edges, this.start)), own.edges.length - 2));
    this.observed = this.curves.every((curve, j) => model.array(curve.own.observed)[this.first[j]]);
    const place = this.located.flatMap((own) => own.place);
    const corners = causes[0].timing ? [{ place, weight: 1 }] : simplex(place, spacing);
    this.corners = this.covered ? corners.map((corner) => this.atCorner(corner)) : [];
  }

  atCorner({ place, weight }) {
    const size = place.length / this.curves.length;
    const nodes = this.curves.map((curve, j) => curve.at(place.slice(j * size, (j + 1) * size), this.located[j].varying));
    const steps = this.curves.map(({ cause }, j) =>
      cause.bin.map((own, k) => {
        const increment = nodes[j].increment[own];
        const step = cause.edges[own + 1] === cause.edges[own] ? -Math.expm1(-increment) : increment;
        return step * this.model.array(cause.share)[k];
      }),
    );
    return { weight, nodes, steps };
  }

  lossAt({ nodes, steps }, cause, stop, ofTime) {
    const { constants, data } = this.model;
    const { value, bins } = loss(this.edges, steps, cause, this.start, stop, ofTime);
    const weights = this.curves.map((curve, j) => {
      const [own, share] = [curve.bins.map(() => 0), this.model.array(curve.cause.share)];
      bins.forEach((bin, k) => {
        const counted = cause === null || cause === j ? bin.counted : 0;
        const chain = bin.tied ? Math.exp(-nodes[j].increment[curve.cause.bin[k]]) : 1;
        own[curve.cause.bin[k]] += (bin.byAny + counted) * bin.fraction * share[k] * chain;
      });
      return own;
    });
    let variance = sum(this.curves.map((curve, j) => curve.variance(nodes[j], weights[j])));
    const between = data.curves.between;
    if (between) {
      const levels = nodes.map((node, j) => dot(weights[j], node.increment));
      variance = Math.max(variance + quadratic(levels, between), constants.LEAST_SHARED_VARIANCE * variance);
    }
    const counts = nodes.map((node, j) => (ofTime || between ? node.behind : node.atRisk)[this.first[j]]);
    const isUnseen = (k) => nodes.some((node, j) => node.unseen[this.curves[j].cause.bin[k]]);
    const unseen = sum(bins.map((bin, k) => bin.lived * isUnseen(k)));
    const slopes = nodes.flatMap((node, j) => node.slopes.map((slope) => dot(weights[j], slope)));
    return [value, Math.sqrt(variance), Math.max(Math.min(...counts), 1), unseen, ...slopes];
  }

  // With no cause, the time left up to a horizon or the chance of reaching it. With one, its loss.
  answer(cause, horizon, ofTime) {
    const stop = Math.min(horizon - this.origin, this.edges[this.edges.length - 1]);
    const ceiling = ofTime ? stop - this.start : 1;
    const fields = this.corners.map((corner) => this.lossAt(corner, cause, stop, ofTime));
    const [taken, error, count, unseen, ...slopes] = product(this.corners.map((own) => own.weight), fields);
    const variance = error ** 2 + dot(slopes.map((x) => x * x), this.located.flatMap((own) => own.variances));
    const lost = clip(taken, 0, ceiling);
    const left = Math.max(ceiling - lost, TINY);
    const [lower, upper] = ofTime
      ? this.model.lifeLimits(left, variance, count, ceiling)
      : this.model.chanceLimits(left, variance, count);
    if (cause !== null) return { value: lost, lower: Math.min(ceiling - upper, lost), upper: ceiling - lower };
    return { value: left, lower, upper, extrapolated: unseen / left > this.model.constants.MAX_EXTRAPOLATED };
  }
}

class Model {
  constructor(data) {
    this.data = data;
    this.constants = data.constants;
    this.arrays = [];
  }

  array(number) {
    return (this.arrays[number] ??= unpack(this.data.arrays[number]));
  }

  // A table's columns at some values: numbers, or the numbers of levels.
  read(table, values) {
    let corners = [{ row: 0, weight: 1 }];
    table.axes.forEach((axis, k) => {
      const x = values[table.variables[k]];
      const below = lastUpTo(axis, x);
      const share = x === axis[below] ? 0 : (x - axis[below]) / (axis[below + 1] - axis[below]);
      corners = corners.flatMap(({ row, weight }) => [
        { row: row * axis.length + below, weight: weight * (1 - share) },
        { row: row * axis.length + below + 1, weight: weight * share },
      ]).filter(({ weight }) => weight > 0);
    });
    const rows = this.array(table.values);
    return product(corners.map(({ weight }) => weight), corners.map(({ row }) => rows[row]));
  }

  // The design and the stratum of some values, and the fields at which the formula is undefined.
  code(values) {
    const { tables, pairs, strata } = this.data.form;
    const [design, undefinedAt] = [[], []];
    for (const table of tables) {
      const columns = this.read(table, values);
      table.columns.forEach((column, k) => (design[column] = columns[k]));
      if (columns.some(Number.isNaN)) undefinedAt.push(table.variables);
    }
    for (const [column, a, b] of pairs) design[column] = design[a] * design[b];
    let stratum = 0;
    if (strata) {
      const own = strata.parts.map((part) => Math.round(part.field === undefined ? design[part.column] : values[part.field]));
      stratum = strata.levels.findIndex((levels) => levels.every((level, k) => level === own[k]));
    }
    const hasCurve = this.data.curves.causes.every((cause) => cause.curves[stratum]);
    return { design, stratum, hasCurve, undefinedAt };
  }

  lifeLimits(value, variance, count, ceiling) {
    const { Z, TAIL, DF_PER_SUBJECT, UNSEEN_LOSS, FEWEST_FOR_UPPER_LIMIT } = this.constants;
    const df = Math.max(DF_PER_SUBJECT * count - 1, 1);
    const student = Math.sqrt(df * Math.expm1(((Z * (8 * df + 3)) / (8 * df + 1)) ** 2 / df));
    const relative = Math.min((student * Math.sqrt(variance)) / value, 100);
    const used = Math.min(value / ceiling, 1 - 1e-9);
    const lost = (relative * used) / (1 - used) / 3;
    const skew = Math.min(lost, student / 3);
    const growth = 1 + lost * (3 + skew * (3 + skew));
    const lower = value / (used + (1 - used) * Math.exp(relative) * growth);
    const upper = value / (used + (1 - used) * Math.exp(-relative) * Math.max(1 - 1.5 * lost, 0) ** 2);
    const unseen = value * used * Math.expm1((UNSEEN_LOSS * Math.log(TAIL)) / count);
    return [
      Math.max(value - Math.hypot(value - lower, unseen), 0),
      count < FEWEST_FOR_UPPER_LIMIT ? ceiling : clip(upper, value, ceiling),
    ];
  }

  // Wilson's limits, for the number of trials that gives this variance.
  chanceLimits(value, variance, count) {
    const perTrial = variance / (value * (1 - value));
    const unit = this.constants.Z ** 2 * Math.max(Number.isFinite(perTrial) ? perTrial : 0, 1 / count);
    const centre = (value + unit / 2) / (1 + unit);
    const half = Math.sqrt(unit * value * (1 - value) + unit ** 2 / 4) / (1 + unit);
    return [clip(centre - half, 0, value), clip(centre + half, value, 1)];
  }
}
