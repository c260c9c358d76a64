# Writes splines.csv. Run it in this folder, with rms 8.1.1 and survival 3.8.12.
library(splines)
suppressMessages(library(rms))
colon <- subset(survival::colon, etype == 2 & !is.na(nodes))
columns <- list(
  age = colon$age, nodes = colon$nodes, few = colon$age[1:60],
  tied = survival::rotterdam$nodes, pgr = survival::rotterdam$pgr,
  dose = c(rep(0, 150), (1:150)^1.5), capped = c((1:180)^0.5, rep(20, 40))
)
calls <- c("rcs(x, 3)", "rcs(x, 4)", "rcs(x)", "rcs(x, 7)", "rcs(x, c(1, 4, 9))",
           "ns(x, 2)", "ns(x, 4)", "ns(x, df = 6)")
rows <- NULL
for (name in names(columns)) for (call in calls) {
  x <- columns[[name]]
  basis <- tryCatch(suppressWarnings(suppressMessages(eval(str2lang(call)))), error = function(e) NULL)
  if (is.null(basis)) next
  at <- c(min(x) - 3, quantile(x, c(0.2, 0.55, 0.97), names = FALSE), max(x) + 5)
  values <- if (inherits(basis, "ns")) predict(basis, at) else
    Hmisc::rcspline.eval(at, attr(basis, "parms"), inclx = TRUE)
  rows <- rbind(rows, data.frame(name, call, at, values = apply(signif(values, 10), 1, paste, collapse = " ")))
}
write.csv(rows, "splines.csv", row.names = FALSE)
