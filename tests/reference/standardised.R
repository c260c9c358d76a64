# Writes standardised.csv, the days gained in rotterdam under a Cox model whose skewed and bent terms
# are transformed. Run it from this folder.
library(survival)
library(splines)

fit <- coxph(Surv(dtime, death) ~ hormon + chemo + ns(age, 4) + meno + size + grade +
  log1p(nodes) + I(nodes > 0) + log1p(pgr) + log1p(er), rotterdam)
life <- function(...) {
  curves <- survfit(fit, newdata = transform(rotterdam, ...), se.fit = FALSE)
  mean(summary(curves, rmean = 4270)$table[, "rmean"])
}
days <- c(
  hormon = life(hormon = 1) - life(hormon = 0),
  chemo = life(chemo = 1) - life(chemo = 0),
  meno = life(meno = 1) - life(meno = 0),
  "age: 45 to 65" = life(age = 65) - life(age = 45)
)
write.csv(data.frame(change = names(days), days = round(days, 1)), "standardised.csv", row.names = FALSE)
