"""The formulas as plain, slow loops. They share no code with the package."""

import itertools

import numpy as np


def kernel(gap):
    return np.exp(-0.5 * np.sum(np.square(gap)))


def at_risk(sample, j, t):
    entry = 0 if sample.entry is None else sample.entry[j]
    return sample.time[j] >= t and (entry < t or entry == 0)


def events(sample):
    return [i for i in range(len(sample)) if sample.event[i]]


def pair_weights(sample, z, move=0):
    """K(z_i + move_i - z_j) Y_j(Z_i), for events i and rows j."""
    centres = z.copy()
    centres[sample.event] += move
    rows = range(len(sample))
    return np.array(
        [
            [kernel(centres[i] - z[j]) * at_risk(sample, j, sample.time[i]) for j in rows]
            for i in events(sample)
        ]
    )


def score_and_influence(sample, z, x, g, move=0):
    """The paper's general estimating function, and each row's martingale term."""
    value, influence = 0, np.zeros((len(sample), g.shape[1] * x.shape[1]))
    for row, i, g_i in zip(pair_weights(sample, z, move), events(sample), g, strict=True):
        share = row * sample.weight / (row @ sample.weight)
        mean = share @ x
        value = value + sample.weight[i] * np.kron(g_i, x[i] - mean)
        influence[i] += sample.weight[i] * np.kron(g_i, x[i] - mean)
        for j in range(len(sample)):
            influence[j] -= sample.weight[i] * share[j] * np.kron(g_i, x[j] - mean)
    return value, influence


def local_slope(sample, index, width, time_width, anchors, sharpness, published):
    """g at each event with that subject left out, if every event time has a bin of its own."""
    z, d = index / width, index.shape[1]
    rank = {t: u for t, u in zip(sample.event_times, sample.event_ranks, strict=True)}
    terms = {}
    for a, anchor in enumerate(anchors):
        near = np.array([kernel(row - anchor) for row in z])
        for t in rank:
            risk = near * sample.weight * [at_risk(sample, j, t) for j in range(len(z))]
            total = risk.sum() + 1e-9
            mean = risk @ z / total
            spread = (z.T * risk) @ z / total - np.outer(mean, mean)
            scale = 1 / max(total, 1) if published else 1
            for j in events(sample):
                if sample.time[j] == t:
                    parts = z[j] - mean, np.eye(d) if published else spread, scale
                    terms[a, j] = near[j], *parts
    mass = sum(sample.weight[j] * k for (_, j), (k, *_) in terms.items())
    scaled = sum(sample.weight[j] * k * s for (_, j), (k, _, _, s) in terms.items())
    ridge = (
        0.25 * sum(kernel(anchor) ** sharpness for anchor in anchors) * scaled / mass * np.eye(d)
    )

    def pool(weight):
        excess = sum(weight(a, j) * k * s * r for (a, j), (k, r, _, s) in terms.items())
        return excess, sum(
            weight(a, j) * k * s * c for (a, j), (k, _, c, s) in terms.items()
        ) + ridge

    excess, spread = pool(lambda a, j: sample.weight[j])
    prior = ridge @ np.linalg.solve(spread, excess)
    slopes = []
    for i in events(sample):
        reading = [kernel(z[i] - anchor) ** sharpness for anchor in anchors]

        def weight(a, j, i=i, reading=reading):
            in_time = np.exp(
                -0.5 * ((rank[sample.time[j]] - rank[sample.time[i]]) / time_width) ** 2
            )
            return reading[a] * in_time * (sample.weight[j] - (i == j) * sample.sampling_weight[j])

        excess, spread = pool(weight)
        slopes.append(np.linalg.solve(spread, excess + prior) / width)
    return np.array(slopes)


def hazard_steps(sample, offset):
    """The time and size of each step of the paper's cumulative hazard."""
    weight = sample.weight * [kernel(row) for row in offset]
    totals = [
        sum(weight[j] for j in range(len(sample)) if at_risk(sample, j, sample.time[i]))
        for i in events(sample)
    ]
    return sample.time[sample.event], weight[sample.event] / totals


def area(times, survival, start, tau):
    """The integral from start to tau of a step function that drops at ``times``."""
    edges = sorted({start, tau, *(t for t in times if start < t < tau)})
    return sum((right - left) * survival(left) for left, right in itertools.pairwise(edges))


def published_curve(sample, offset, t, tau, time_width):
    """The paper's cumulative hazard, hazard and remaining life."""
    times, steps = hazard_steps(sample, offset)

    def cumhaz(s):
        return steps[times <= s].sum()

    hazard = sum(step * kernel((s - t) / time_width) for s, step in zip(times, steps, strict=True))
    life = area(times, lambda s: np.exp(cumhaz(t) - cumhaz(s)), t, tau)
    return np.array([cumhaz(t), hazard / time_width / np.sqrt(2 * np.pi), life])


def shifted_product_limit(sample, offset, prior_slope, t, tau):
    """Remaining life from kernel product-limit steps, moved along a local log-linear hazard."""
    weight = sample.weight * [kernel(row) for row in offset]
    times, d = np.unique(sample.time[sample.event]), offset.shape[1]
    total_deaths, passed, steps = weight[sample.event].sum(), 0, []
    information, excess = 2 * np.eye(2 * d), np.zeros(2 * d)
    for s in times:
        risk = weight * [at_risk(sample, j, s) for j in range(len(sample))]
        dying = weight * sample.event * (sample.time == s)
        mean = risk @ offset / risk.sum()
        spread = (offset.T * risk) @ offset / risk.sum() - np.outer(mean, mean)
        trend = np.array([1, np.sqrt(12) * ((passed + dying.sum() / 2) / total_deaths - 0.5)])
        passed += dying.sum()
        information += dying.sum() * np.kron(np.outer(trend, trend), spread)
        excess += np.kron(trend, dying @ (offset - mean - spread @ prior_slope))
        steps.append((dying.sum() / risk.sum(), mean, spread, trend))
    change, factors = np.linalg.solve(information, excess).reshape(2, d), []
    for share, mean, spread, trend in steps:
        slope = prior_slope + trend @ change
        shift = np.exp(np.clip(-slope @ mean - slope @ spread @ slope / 2, -2, 2))
        factors.append(max(1 - share, 1e-12) ** shift)
    return area(times, lambda s: np.prod(np.array(factors)[(times > t) & (times <= s)]), t, tau)


def classical_equation(sample, exog, params, additive, weight):
    """U(b) and m0 just after each grid time, from the integrals in docs/method.md."""
    grid = np.unique([*sample.time, *([0] if sample.entry is None else sample.entry)])
    lengths, eta = np.diff(grid, prepend=grid[0]), exog @ params
    rate, offset = (np.ones_like(eta), eta) if additive else (np.exp(-eta), 0 * eta)
    risk = np.array([[at_risk(sample, j, t) for j in range(len(sample))] for t in grid]) * weight
    dying = np.array([sample.event & (sample.time == t) for t in grid]) * weight
    surviving = 1 - dying.sum(axis=1) / risk.sum(axis=1)
    source = (lengths * (risk @ rate) - dying @ offset) / risk.sum(axis=1)
    baseline = [
        sum(np.prod(surviving[k + 1 : u]) * source[u] for u in range(k + 1, len(grid)))
        for k in range(len(grid))
    ]
    value = 0
    for k in range(len(grid)):
        centred = exog - risk[k] @ exog / risk[k].sum()
        value = value + (dying[k] * (baseline[k] + offset) - risk[k] * rate * lengths[k]) @ centred
    return value, grid, np.array(baseline)


def classical_sandwich(sample, params, additive):
    """A^-1 B A^-T for distinct, sorted times and no entry or weights."""
    x, n = sample.exog, len(sample)
    _, grid, baseline = classical_equation(sample, x, params, additive, sample.weight)
    survival = np.cumprod([1, *(1 - sample.event / (n - np.arange(n)))])
    a = b = 0
    for k in range(n):
        earlier = sum(
            (x[i] - x[i:].mean(axis=0)) / survival[i + 1] for i in events(sample) if i < k
        )
        mu = x[k:].mean(axis=0) + survival[k] / (n - k) * earlier
        life = baseline[k + 1] + additive * x[k] @ params
        b = b + sample.event[k] * life**2 * np.outer(x[k] - mu, x[k] - mu)
        if additive:
            a = a + sample.event[k] * np.outer(x[k] - mu, x[k])
        else:
            a = a + (grid[k + 1] - grid[k]) * ((x[k:] - mu).T * np.exp(-x[k:] @ params)) @ x[k:]
    return np.linalg.inv(a) @ b @ np.linalg.inv(a).T


def ipcw_equation(sample, exog, params):
    """U(b) of the inverse-weighted estimator, with its integral by the midpoint rule."""
    time, weight = sample.time, sample.weight

    def censoring(t):
        censored_at = np.unique(time[~sample.event & (time < t)])
        exposed = [weight[(time > s) | ((time == s) & ~sample.event)].sum() for s in censored_at]
        return np.prod(
            [
                1 - weight[(time == s) & ~sample.event].sum() / y
                for s, y in zip(censored_at, exposed, strict=True)
            ]
        )

    w = np.array([weight[i] / censoring(time[i]) for i in events(sample)])
    w, time, exog = w / w.sum(), time[sample.event], exog[sample.event]
    rate, step = np.exp(-exog @ params), 1 / 512
    integral = np.zeros(len(time))
    for t in np.arange(step / 2, time.max(), step):
        left = np.maximum(time - t, 0)
        integral += step * left * (w @ (rate * (time > t))) / (w @ (rate**2 * left))
    return (w * (1 - rate**2 * integral / (w @ (rate * time)))) @ exog


def concordance(sample, life):
    agreeing = comparable = 0
    for i in events(sample):
        for j in range(len(sample)):
            if at_risk(sample, j, sample.time[i]) and not (
                sample.event[j] and sample.time[j] == sample.time[i]
            ):
                pair = sample.weight[i] * sample.weight[j]
                comparable += pair
                agreeing += pair * ((life[j] > life[i]) + 0.5 * (life[j] == life[i]))
    return agreeing / comparable


def expected_information(sample, z, x, g):
    """The sum over events of g g' times the covariance of x in the local risk set."""
    total = 0
    for row, i, g_i in zip(pair_weights(sample, z), events(sample), g, strict=True):
        covariance = np.cov(x.T, aweights=row * sample.weight, ddof=0)
        total = total + sample.weight[i] * np.kron(np.outer(g_i, g_i), covariance)
    return total


def prior_penalty(sample, exog, basis, start, g):
    """Minus the log prior of a basis, rescaled so that the events see the index of ``start``."""
    leverage = [w * x @ x / sample.weight.sum() for w, x in zip(sample.weight, exog, strict=True)]
    precision = sum(h * np.outer(x, x) for h, x in zip(leverage, exog, strict=True)) / 2.5**2
    weight = sample.weight[sample.event]
    spread = np.cov(exog[sample.event].T, aweights=weight, ddof=0) + precision / weight.sum()
    held = basis @ np.linalg.solve(start.T @ spread @ basis, start.T @ spread @ start)
    squares = [
        w * (held @ g_i) @ precision @ (held @ g_i) for w, g_i in zip(weight, g, strict=True)
    ]
    return sum(squares) / weight.sum() / 2


def ratio_statistic(raw, covariance, reference, row, axis, value):
    """The z of N - value D = 0, for the two determinants of Cramer's rule."""

    def gap(entries):
        matrix = entries.reshape(raw.T.shape).T
        replaced = [row if k == axis else own for k, own in enumerate(reference)]
        return np.linalg.det(matrix[replaced]) - value * np.linalg.det(matrix[reference])

    entries = raw.T.ravel()
    slope = np.array(
        [(gap(entries + h) - gap(entries - h)) / 2e-6 for h in 1e-6 * np.eye(raw.size)]
    )
    return gap(entries) / np.sqrt(slope @ covariance @ slope)


def binned_rows(sample, edges):
    """Each row's events and exposure in each bin. A bin of no width is an instant."""
    events, exposure = np.zeros((2, len(sample), len(edges) - 1))
    bins = list(itertools.pairwise(edges))
    for i, (k, (left, right)) in itertools.product(range(len(sample)), enumerate(bins)):
        entry, time = 0 if sample.entry is None else sample.entry[i], sample.time[i]
        if left == right:
            exposure[i, k], falls_here = at_risk(sample, i, left), time == left
        else:
            exposure[i, k] = max(min(time, right) - max(entry, left), 0) / (right - left)
            falls_here = left < time <= right and (time, time) not in bins
        events[i, k] = sample.event[i] and falls_here
    return events, exposure


def binned_likelihood(events, exposure, weight, log_risk):
    """The Poisson log likelihood, with each bin's baseline at its maximum."""
    total = 0
    for k in range(events.shape[1]):
        if count := weight @ events[:, k]:
            at_risk = weight @ (exposure[:, k] * np.exp(log_risk[:, k]))
            total += weight @ (events[:, k] * log_risk[:, k]) - count * np.log(at_risk)
    return total


def gradient(function, point, step=1e-5):
    """Central differences, with one leading axis for the entries of ``point``."""
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    )


def hazard_around_start(events, exposure, kernel_weights, log_risk, own_log_risk):
    """The kernel's events over its exposure, with each cell's moved to the point by the start."""
    drops = np.zeros(events.shape[1])
    for k in range(len(drops)):
        moved = exposure[:, k] * np.exp(log_risk[:, k] - own_log_risk[k])
        if moved.any():
            drops[k] = kernel_weights @ events[:, k] / (kernel_weights @ moved)
    return drops


def piecewise_survival(edges, drops, time):
    cumhaz = 0
    for (left, right), drop in zip(itertools.pairwise(edges), drops, strict=True):
        cumhaz += drop * (
            time >= left if left == right else np.clip((time - left) / (right - left), 0, 1)
        )
    return np.exp(-cumhaz)


def weighted_squared_error(sample, predicted, time, tau):
    """The mean squared error of life up to tau, weighted by 1 / the censoring curve."""
    cohort = [i for i in range(len(sample)) if at_risk(sample, i, np.nextafter(time, np.inf))]
    lost = [i for i in cohort if not sample.event[i] and sample.time[i] < tau]
    total = weights = 0
    for i in set(cohort) - set(lost):
        end, followed = min(sample.time[i], tau), 1
        for s in {sample.time[j] for j in lost if sample.time[j] < end}:
            leaving = sum(sample.weight[j] for j in lost if sample.time[j] == s)
            censoring = sum(sample.weight[j] for j in cohort if sample.time[j] > s)
            followed *= censoring / (censoring + leaving)
        total += sample.weight[i] / followed * (end - time - predicted[i]) ** 2
        weights += sample.weight[i] / followed
    return total / weights


def kaplan_meier_mean(time, event, weight, values):
    """The mean of values at exit, where the last exit ends every life that is left."""
    alive, total = 1.0, 0.0
    for t in np.unique(time):
        ends = (time == t) & (event | (t == time.max()))
        share = alive / weight[time >= t].sum()
        total, alive = (
            total + share * weight[ends] @ values[ends],
            alive - share * weight[ends].sum(),
        )
    return total


def pseudo_values(time, event, weight, values, step=1e-6):
    """The infinitesimal jackknife, by moving each row's weight."""
    moves = step * np.eye(len(time))
    slopes = [
        kaplan_meier_mean(time, event, weight + move, values)
        - kaplan_meier_mean(time, event, weight - move, values)
        for move in moves
    ]
    mean = kaplan_meier_mean(time, event, weight, values)
    return mean + weight.sum() * np.array(slopes) / (2 * step)


def augmented_outcome(time, lost, value, followed, expected):
    """Delta V / G(Z-) + integral of Q dM / G for one row, from G and Q at each censoring time."""
    total, before = 0.0, 1.0
    for s in sorted(followed):
        if s < time or (s == time and lost):
            hazard = 1 - followed[s] / before
            total += expected[s] * ((s == time) - hazard) / followed[s]
            before = followed[s]
    return total + (0 if lost else value / before)


def rank_exposure(sample, bin_of_time):
    """Return rows x bins: at what proportion of its stratum's events there a row is at risk."""
    strata = np.zeros(len(sample)) if sample.strata is None else sample.strata.codes
    seen, total = np.zeros((2, len(sample), max(bin_of_time.values()) + 1))
    for j, i in itertools.product(range(len(sample)), events(sample)):
        if strata[i] == strata[j]:
            time = sample.time[i]
            tied = sample.frequency @ (sample.event & (sample.time == time) & (strata == strata[j]))
            # Of d tied events, the k-th is at risk at k, so on average at (d + 1) / 2.
            part = (tied + 1) / 2 / tied if sample.event[j] and sample.time[j] == time else 1
            seen[j, bin_of_time[time]] += sample.frequency[i] * part * at_risk(sample, j, time)
            total[j, bin_of_time[time]] += sample.frequency[i]
    return seen / np.maximum(total, 1)


def link_score(row, risk_set, weight, died, exposure, terms, theta, penalty, gx):
    """Return U, its information and each row's term, from pieces of rows in a Poisson model.

    Each risk set has an intercept. gx is projected on those and, with a penalty, on the terms.
    """
    intercepts = (risk_set[:, None] == np.unique(risk_set[died > 0])) * 1.0
    risk = weight * exposure * np.exp(terms @ theta)
    expected = risk * (intercepts @ ((weight * died) @ intercepts / (risk @ intercepts)))
    design, ridge = np.hstack([terms, intercepts]), np.pad(penalty, (0, intercepts.shape[1]))
    gram = (design.T * expected) @ design + np.diag(ridge)
    left = gx - design @ np.linalg.solve(gram, (design.T * expected) @ gx)
    residuals = weight * died - expected
    by_row = (row == np.arange(row.max() + 1)[:, None]) @ (left * residuals[:, None])
    return residuals @ gx, (left.T * expected) @ gx, by_row


def logrank(sample, group, rho):
    """Return the score of each group, its hypergeometric variance, and each row's residuals."""
    is_in = np.eye(group.max() + 1)[group]
    score, variance, residuals, alive = 0, 0, np.zeros(is_in.shape), 1
    for t in np.unique(sample.time[sample.event]):
        weight = sample.weight * [at_risk(sample, j, t) for j in range(len(sample))]
        died = sample.weight * (sample.event & (sample.time == t))
        n, d, share = weight.sum(), died.sum(), weight @ is_in / weight.sum()
        score = score + alive**rho * died @ (is_in - share)
        variance = variance + alive ** (2 * rho) * d * (n - d) / max(n - 1, 1e-9) * (
            np.diag(share) - np.outer(share, share)
        )
        residuals += alive**rho * (died - weight * d / n)[:, None] * (is_in - share)
        alive *= 1 - d / n
    return score, variance, residuals


def aalen_johansen(sample, weight, cause, start, stop, in_time):
    """Return the time lost to a cause, or its incidence, one event time after another."""
    alive, total = 1.0, 0.0
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    for time in sample.event_times[(sample.event_times > start) & (sample.event_times <= stop)]:
        at_risk = weight @ ((sample.time >= time) & ((entry < time) | (entry == 0)))
        now = sample.time == time
        total += (
            alive * (weight @ (now & (sample.cause == cause))) / at_risk * (stop - time) ** in_time
        )
        alive *= 1 - weight @ (now & sample.event) / at_risk
    return total


def joined_loss(cumhaz, grid, cause):
    """Return the time lost to a cause, from each one's continuous cumulative hazard on a grid."""
    alive = np.exp(-np.sum(cumhaz, axis=0) + np.sum(cumhaz, axis=0)[0])
    left = grid[-1] - (grid[1:] + grid[:-1]) / 2
    return np.sum(left * (alive[1:] + alive[:-1]) / 2 * np.diff(cumhaz[cause]))


def population_hazard(table, times, age, sex, year):
    """Return a person's rate at some times, in years, by looking each up in the table's frame."""
    rates = table.to_frame().set_index(["sex", "year", "age"])["rate"]
    ages = np.floor(age + times).astype(int)
    years = np.clip(np.floor(year - age).astype(int) + ages, table.years[0], table.years[-1])
    return rates.loc[list(zip([sex] * len(ages), years, ages, strict=True))].to_numpy()


def life_from(hazard, step):
    """Return the life lived under a hazard that is given at the middle of each small step."""
    return step * np.exp(-step * (np.cumsum(hazard) - hazard / 2)).sum()


def loss_residuals(sample, edges, fitted, counted):
    """Integrate dV / K row by row, between each pair of neighbouring times."""
    start, tau, n = edges[0], edges[-1], len(sample)
    entry = np.zeros(n) if sample.entry is None else sample.entry
    cuts = np.unique(np.clip(np.concatenate([edges, entry, sample.time]), start, tau))
    residuals, survival = np.zeros(n), 1.0
    for left, right in itertools.pairwise(cuts):
        at_risk = (entry <= left) & (sample.time >= right)
        dies = at_risk & sample.event & (sample.time == right) & (right < tau)
        for i in np.flatnonzero(at_risk):
            before, after = np.interp([left, right], edges, np.append(fitted[i], 0))
            after = (tau - right) * counted[i] if dies[i] else after
            residuals[i] += (
                (after - before) * survival * sample.weight.sum() / (sample.weight @ at_risk)
            )
        if at_risk.any():
            survival *= 1 - sample.weight @ dies / (sample.weight @ at_risk)
    return residuals


def _followed_to(sample, time, tau):
    """Return those under observation, their failures, chances of being followed, and weights."""
    entered = np.ones(len(sample), bool) if sample.entry is None else sample.entry <= time
    rows, end = np.flatnonzero(entered & (sample.time > time)), np.minimum(sample.time, tau)
    lost = ~sample.event & (end < tau)
    followed = np.ones(len(sample))
    for moment in np.unique(end[rows][lost[rows]]):
        leaving, staying = (
            sum(sample.weight[j] for j in rows if marks[j])
            for marks in (lost & (end == moment), end > moment)
        )
        followed[end > moment] *= staying / (staying + leaving)
    failed = sample.counted & (sample.time <= tau)
    return rows, failed, followed, sample.weight * ~lost / followed


def _agreeing(pairs, risk):
    weights = [weight for _, _, weight in pairs]
    return np.average([np.sign(risk[i] - risk[j]) / 2 + 0.5 for i, j, _ in pairs], weights=weights)


def uno_concordance(sample, risk, time, tau):
    (rows, failed, followed, known), pairs = _followed_to(sample, time, tau), []
    for i in rows[failed[rows]]:
        for j in rows:
            if (sample.time[j], not sample.event[j]) > (sample.time[i], False):
                pairs.append((i, j, known[i] * sample.weight[j] / followed[i]))
            elif sample.event[j] and not failed[j]:
                pairs.append((i, j, known[i] * known[j]))
    return _agreeing(pairs, risk)


def area_under_roc(sample, risk, time, tau):
    rows, failed, _, known = _followed_to(sample, time, tau)
    pairs = [(i, j, known[i] * known[j]) for i in rows for j in rows if failed[i] > failed[j]]
    return _agreeing(pairs, risk)


def brier_score(sample, risk, time, tau):
    rows, failed, _, known = _followed_to(sample, time, tau)
    return np.average((failed - risk)[rows] ** 2, weights=known[rows])


def incidence(sample, weight, tau):
    alive, total = 1.0, 0.0
    for moment in np.unique(sample.time[(sample.time <= tau) & (weight > 0)]):
        at_risk, now = weight[sample.time >= moment].sum(), sample.time == moment
        total += alive * weight[now & sample.counted].sum() / at_risk
        alive *= 1 - weight[now & sample.event].sum() / at_risk
    return total
