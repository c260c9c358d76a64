# Writes groups.csv, the statistics of survdiff and cuminc. Run it from this folder.
library(survival)
library(cmprsk)
deaths <- transform(subset(colon, etype == 2), years = ceiling(time / 365))
mgus2 <- transform(
  mgus2, why = ifelse(pstat == 1, 1, 2 * death), years = ptime %/% 12, decade = pmax(age %/% 10, 4)
)
logrank <- function(...) survdiff(...)$chisq
gray <- function(time, group, strata = 0 * time, ...) {
  cuminc(time, mgus2$why, group, strata, ...)$Tests[, "stat"]
}
statistics <- list(
  strata = logrank(Surv(time, status) ~ rx + strata(node4), deaths),
  peto = logrank(Surv(time, status) ~ rx, deaths, rho = 1),
  tied = logrank(Surv(years, status) ~ rx + sex + strata(extent, node4), deaths, rho = 0.5),
  late = logrank(Surv(time, status) ~ celltype + strata(trt), veteran, rho = -1),
  rare = logrank(Surv(futime, death) ~ I(age >= 95) + strata(sex), flchain, rho = 1),
  gray = with(mgus2, gray(ptime, sex)),
  gray_tied = with(mgus2, gray(years, decade, rho = 1)),
  gray_strata = with(mgus2, gray(years, sex, decade, rho = -0.5)),
  gray_rare = with(mgus2, gray(ptime, age >= 92, sex))
)
rows <- data.frame(case = rep(names(statistics), lengths(statistics)), value = unlist(statistics))
write.csv(format(rows, digits = 11), "groups.csv", row.names = FALSE, quote = FALSE)
