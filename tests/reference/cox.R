# Writes cox.csv, the coefficients and errors of coxph. Run it from this folder.
library(survival)
deaths <- subset(colon, etype == 2 & !is.na(nodes))
k <- seq_len(nrow(deaths)) - 1
deaths <- transform(
  deaths, years = ceiling(time / 365), entry = floor(time * (k %% 3) / 5), site = k %/% 4,
  w = 1 + (k %% 5) / 2, count = 1 + k %% 3
)
copies <- deaths[rep(seq_along(k), deaths$count), ]
mgus2$why <- with(mgus2, ifelse(pstat == 1, 1, 2 * death))
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
fit <- function(...) coxph(..., control = tight)
fits <- list(
  plain = fit(Surv(time, status) ~ rx + nodes + age, deaths),
  tied = fit(Surv(years, status) ~ rx + nodes + age, deaths),
  strata = fit(Surv(years, status) ~ rx + nodes + age + strata(extent, sex), deaths),
  entry = fit(Surv(entry, time, status) ~ rx + nodes + age + strata(sex), deaths),
  clusters = coxph(Surv(years, status) ~ rx + nodes + age, deaths, cluster = site, control = tight),
  weights = coxph(Surv(years, status) ~ rx + nodes + age, deaths, weights = w, control = tight),
  counts = fit(Surv(years, status) ~ rx + nodes + age, copies),
  everything = coxph(
    Surv(entry, time, status) ~ rx + nodes + age + strata(sex), deaths, weights = w,
    cluster = site, control = tight
  ),
  skewed = fit(Surv(futime, death) ~ kappa + lambda, flchain),
  rare = fit(Surv(futime, death) ~ I(age >= 90), flchain),
  causes = fit(Surv(ptime, why == 1) ~ age + sex, mgus2),
  causes = fit(Surv(ptime, why == 2) ~ age + sex, mgus2)
)
rows <- Map(function(name, x) data.frame(fit = name, estimate = coef(x), se = sqrt(diag(vcov(x)))),
            names(fits), fits)
write.csv(format(do.call(rbind, rows), digits = 11), "cox.csv", row.names = FALSE, quote = FALSE)
