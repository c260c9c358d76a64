# Writes mice.csv, the pooled Cox model of five made-up imputations. Run it from this folder.
library(survival)
library(mice)
few <- veteran[seq(1, 137, 4), ]
gaps <- seq(1, nrow(few), 3)
fits <- lapply(1:5, function(k) {
  few$karno[gaps] <- 10 + (gaps * k * 7) %% 80
  coxph(Surv(time, status) ~ karno + age, few, control = coxph.control(eps = 1e-11))
})
pooled <- summary(pool(fits), conf.int = TRUE)
columns <- c("term", "estimate", "std.error", "2.5 %", "97.5 %", "p.value")
write.csv(pooled[columns], "mice.csv", row.names = FALSE)
