# Remakes pbc.csv and restricted.csv. In this folder: Rscript restricted.R
# The data are columns of colon and pbc in the R package survival, LGPL version 2 or later.
library(survival)

deaths <- subset(colon, etype == 2, c(time, status, rx, age, node4))
trial <- with(pbc[1:312, ], data.frame(time, status, trt, age, bili, albumin))
write.csv(trial, "pbc.csv", row.names = FALSE, quote = FALSE)

# Least squares on the pseudo-values of the restricted mean, with HC0 errors.
deaths$life <- drop(pseudo(survfit(Surv(time, status) ~ 1, deaths), times = 2500, type = "rmst"))
fit <- lm(life ~ rx + age + node4, deaths)
influence <- (model.matrix(fit) * residuals(fit)) %*% summary(fit)$cov.unscaled
regression <- data.frame(
    case = "colon", name = names(coef(fit)), value = coef(fit), se = sqrt(colSums(influence^2))
)

# Each arm's Kaplan-Meier mean up to ten years.
curves <- survfit(Surv(time / 365.25, status == 2) ~ I(trt == 1), trial)
means <- summary(curves, rmean = 10)$table
arms <- data.frame(
    case = "pbc", name = c("control", "treated"), value = means[, "rmean"], se = means[, "se(rmean)"]
)
write.csv(rbind(regression, arms), "restricted.csv", row.names = FALSE, quote = FALSE)
