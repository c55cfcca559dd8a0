# The cases of survey_cases.py by R's survey and mitools. Arguments: the imputations, the output.
suppressMessages({library(survey); library(mitools)})
paths <- commandArgs(TRUE)
long <- read.csv(paths[1], stringsAsFactors = TRUE)
frames <- split(long, long$.imp)
tight <- glm.control(epsilon = 1e-14, maxit = 100)

taylor <- function(ids = ~psu, strata = ~stratum, weights = ~w, lonely = "fail", ...) function(d) {
  options(survey.lonely.psu = lonely)
  svydesign(ids = ids, strata = strata, weights = weights, data = d, ...)
}
replicated <- function(prefix, type, ...) function(d) suppressWarnings(
  svrepdesign(data = d, weights = ~w, repweights = paste0("^", prefix, "_"), type = type, ...)
)
n <- rep(rep(2:4, 4), rep(2:4, 4))
designs <- list(
  weights = taylor(~1, NULL),
  clusters = taylor(),
  population = taylor(fpc = ~clusters),
  fraction = taylor(fpc = ~fraction),
  population_alone = taylor(~1, weights = NULL, fpc = ~people),
  adjust = taylor(strata = ~lone, lonely = "adjust", fpc = ~lone_size),
  average = taylor(strata = ~lone, lonely = "average", fpc = ~lone_size),
  certainty = taylor(strata = ~lone, lonely = "certainty"),
  JK1 = replicated("jk1", "JK1"),
  JKn = replicated("jkn", "JKn", scale = 1, rscales = (n - 1) / n),
  JK2 = replicated("jk2", "JK2", mse = TRUE),
  BRR = replicated("brr", "BRR"),
  Fay = replicated("fay", "Fay", rho = 0.3),
  factors = replicated("times", "Fay", rho = 0.3, combined.weights = FALSE, mse = TRUE),
  bootstrap = replicated("boot", "bootstrap"),
  SDR = replicated("sdr", "ACS", mse = TRUE),
  scale = replicated("boot", "other", scale = 1 / 800, rscales = 0:39)
)

# An estimate is a table of coefficients, standard errors and complete-data degrees of freedom.
plain <- function(how, formula, ...) function(s) {
  fit <- how(formula, s, ...)
  cbind(coef(fit), SE(fit), degf(s))
}
regression <- function(formula, family) function(s) {
  fit <- do.call(svyglm, list(formula, s, family = family, control = tight))
  cbind(coef(fit), SE(fit), fit$df.residual)
}
within_each <- function(column, estimate) function(s) {
  values <- s$variables[[column]]
  do.call(rbind, lapply(levels(values), function(level) estimate(s[values == level, ])))
}
estimates <- list(
  mean = plain(svymean, ~y),
  mean_by_region = within_each("region", plain(svymean, ~y)),
  mean_among = function(s) plain(svymean, ~y)(subset(s, x > 1 & ill == "yes")),
  shares_by_imputed = within_each("group", plain(svymean, ~ill)),
  quantiles = plain(svyquantile, ~cost, c(0.25, 0.9)),
  median_by_region = within_each("region", plain(svyquantile, ~y, 0.5)),
  linear = regression(y ~ group + x + I(x^2), gaussian()),
  logistic_by_region = within_each("region", regression(ill ~ x, quasibinomial())),
  poisson_among = function(s) {
    regression(visits ~ x + offset(log(years)), quasipoisson())(subset(s, group == "b"))
  }
)
links <- list(
  gaussian_log = regression(y ~ x, gaussian("log")),
  gaussian_inverse = regression(y ~ x, gaussian("inverse")),
  binomial_probit = regression(ill ~ x, quasibinomial("probit")),
  binomial_cloglog = regression(ill ~ x, quasibinomial("cloglog")),
  gamma_inverse = regression(cost ~ x, Gamma("inverse")),
  gamma_log = regression(cost ~ x, Gamma("log")),
  gamma_identity = regression(cost ~ x, Gamma("identity"))
)

rows <- list()
for (design in names(designs)) {
  samples <- lapply(frames, designs[[design]])
  wanted <- if (design %in% c("clusters", "BRR")) c(estimates, links) else estimates
  for (case in names(wanted)) {
    found <- lapply(samples, wanted[[case]])
    pooled <- MIcombine(
      lapply(found, function(f) unname(f[, 1])), lapply(found, function(f) diag(f[, 2]^2, nrow(f)))
    )
    rows[[length(rows) + 1]] <- data.frame(
      design, case,
      estimate = signif(coef(pooled), 8),
      std_error = signif(sqrt(diag(vcov(pooled))), 8),
      dfcom = unname(do.call(pmin, lapply(found, function(f) f[, 3]))),
      between = signif(apply(do.call(cbind, lapply(found, function(f) unname(f[, 1]))), 1, var), 8)
    )
  }
}
write.csv(do.call(rbind, rows), paths[2], row.names = FALSE, quote = FALSE)
