# Writes scores.csv: how survival, rms and riskRegression score some predictions that
# tests/core/test_scores.py makes in the same way. Run it from this folder.
library(survival)
library(rms)
library(riskRegression)
library(prodlim)
deaths <- subset(colon, etype == 2 & !is.na(nodes))
why <- with(mgus2, ifelse(pstat == 1, 1, 2 * death))
cases <- list(
  plain = with(gbsg, list(rfstime + pid / 1e4, status, 3e-4 * nodes^0.5 * (age / 50)^-0.3, 1800.5)),
  tied = with(deaths, list(ceiling(time / 365), status, 0.07 * (1 + nodes)^0.5, 4.5)),
  skewed = with(flchain[flchain$futime > 0, ], list(futime, death, 3e-5 * kappa, 3000.5)),
  rare = with(flchain[flchain$futime > 0 & flchain$age < 60, ], list(futime, death, 2e-7 * round(age * lambda, 6), 1000.5)),
  cause = with(mgus2, list(ptime, why, 1e-5 * round(age * ifelse(is.na(mspike), 1, 0.2 + mspike), 6), 120.5))
)
scored <- function(time, status, rate, tau) {
  risk <- 1 - exp(-rate * tau)
  data <- data.frame(time, status, x = log(rate))
  found <- Score(
    list(risk), Hist(time, status) ~ 1, data, times = tau, cause = 1, summary = "ipa",
    cens.model = "km"
  )
  brier <- found$Brier$score[2]
  values <- c(
    auc = found$AUC$score$AUC, auc_se = found$AUC$score$se, brier = brier$Brier,
    brier_se = brier$se, scaled_brier = brier$IPA
  )
  if (max(status) > 1) return(values)
  data <- transform(data, time = pmin(time, tau), status = status * (time <= tau))
  line <- coxph(Surv(time, status) ~ x, data, robust = TRUE)
  knots <- quantile(data$x, c(0.1, 0.5, 0.9), type = 1)
  data$bend <- rcspline.eval(data$x, knots)[, 1]
  curve <- survfit(coxph(Surv(time, status) ~ x + bend, data), data, se.fit = FALSE)
  c(
    values, slope = coef(line)[[1]], slope_se = sqrt(vcov(line)[1]),
    ici = mean(abs(1 - summary(curve, tau)$surv - risk)),
    uno_concordance = concordance(Surv(time, status) ~ x, data, reverse = TRUE, timewt = "n/G2")$concordance,
    observed_expected = (1 - summary(survfit(Surv(time, status) ~ 1, data), tau)$surv) / mean(risk)
  )
}
each <- lapply(cases, function(case) do.call(scored, case))
rows <- data.frame(
  case = rep(names(each), lengths(each)), score = unlist(lapply(each, names)), value = unlist(each)
)
write.csv(format(rows, digits = 9), "scores.csv", row.names = FALSE, quote = FALSE)
