# Writes each data set, and the effects between quartiles of a Cox model with mgcv's smooths.
suppressMessages({ library(mgcv); library(survival) })
effects <- function(name, data, terms, variables, tau) {
  formula <- as.formula(paste("time ~", terms))
  data <- na.omit(data[c(all.vars(formula), "event")])
  write.csv(data, paste0(name, ".csv"), row.names = FALSE)
  fit <- gam(formula, family = cox.ph(), weights = event, data = data, method = "REML")
  data$fitted <- predict(fit) - mean(predict(fit))
  base <- basehaz(coxph(Surv(time, event) ~ offset(fitted), data, model = TRUE), centered = FALSE)
  base <- base[base$time < tau, ]
  life <- function(variable, level) {
    data[[variable]] <- quantile(data[[variable]], level, type = 1)
    risk <- exp(predict(fit, data) - mean(predict(fit)))
    mean(exp(-outer(risk, c(0, base$hazard))) %*% diff(c(0, base$time, tau)))
  }
  effect <- sapply(variables, function(x) life(x, 0.75) - life(x, 0.25))
  data.frame(name, terms, variable = variables, tau, effect)
}
write.csv(rbind(
  effects("pbc", transform(pbc, event = status == 2),
          "trt + age + edema + s(bili) + albumin + protime", "bili", 3650),
  effects("rotterdam", transform(rotterdam, time = dtime, event = death),
          "hormon + chemo + age + meno + size + grade + s(nodes) + s(pgr) + er",
          c("nodes", "pgr"), 3650),
  effects("colon", transform(subset(colon, etype == 2), event = status),
          "rx + s(nodes) + s(age)", "nodes", 1825)
), "effects.csv", row.names = FALSE)
