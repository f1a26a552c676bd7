test_that("a linear model is lm's", {
  formula <- log(dtime) ~ size + age
  fit <- dn_lm(formula, cohort, node_column = "site", weights = 1 / grade, subset = age > 40 & size != ">50")
  theirs <- lm(formula, cohort, weights = 1 / grade, subset = age > 40 & size != ">50")
  expect_same_fit(fit, theirs)
  expect_equal(coef(summary(fit)), coef(summary(theirs)), tolerance = 1e-6)
  expect_equal(confint(fit, level = 0.9), confint(theirs, level = 0.9), tolerance = 1e-6)
  expect_equal(c(AIC(fit), BIC(fit), deviance(fit)), c(AIC(theirs), BIC(theirs), deviance(theirs)))
  expect_equal(summary(fit)$r.squared, summary(theirs)$r.squared)
})

test_that("a subset and weights may come from the session", {
  is_old <- cohort$age > 60
  precision <- cohort$grade
  theirs <- lm(er ~ age, cohort, subset = is_old, weights = precision)
  expect_same_fit(dn_lm(er ~ age, cohort, nodes = 2, subset = is_old, weights = precision), theirs)
  expect_same_fit(dn_lm(er ~ age, cohort, nodes = 2, subset = cohort$age > 60, weights = cohort$grade), theirs)
})

test_that("each family is glm's", {
  counts <- nodes ~ size + age + offset(log(dtime))
  cases <- list(
    list(death ~ size * hormon + age, binomial), list(I(nodes > 0) ~ age, "quasibinomial"),
    list(counts, poisson()), list(counts, quasipoisson), list(age ~ size, gaussian)
  )
  for (case in cases) {
    fit <- dn_glm(case[[1]], case[[2]], cohort, node_column = "site")
    theirs <- glm(case[[1]], case[[2]], cohort, control = tight)
    expect_same_fit(fit, theirs)
    expect_equal(coef(summary(fit)), coef(summary(theirs)), tolerance = 1e-5)
    expect_equal(c(logLik(fit), AIC(fit), deviance(fit)), c(logLik(theirs), AIC(theirs), deviance(theirs)))
  }
  expect_same_fit(
    dn_glm(nodes ~ age, poisson, cohort, nodes = 3, offset = log(dtime)),
    glm(nodes ~ age, poisson, cohort, offset = log(dtime), control = tight)
  )
})

test_that("a binomial response may be a factor, counts or shares", {
  rows <- transform(cohort, alive = factor(death, 1:0, c("yes", "no")))
  expect_same_fit(dn_glm(alive ~ age, binomial, rows, nodes = 3), glm(alive ~ age, binomial, rows, control = tight))
  theirs <- glm(cbind(incidence, size - incidence) ~ period, binomial, lme4::cbpp, control = tight)
  expect_same_fit(dn_glm(formula(theirs), binomial, lme4::cbpp, nodes = 3), theirs)
  expect_same_fit(dn_glm(incidence / size ~ period, binomial, lme4::cbpp, nodes = 3, weights = size), theirs)
})

test_that("the negative binomial is glm.nb's", {
  fit <- dn_glm(Days ~ Sex + Age, "negative-binomial", MASS::quine, node_column = "Eth")
  theirs <- MASS::glm.nb(Days ~ Sex + Age, MASS::quine, control = tight)
  expect_equal(coef(fit), coef(theirs), tolerance = 1e-6)
  expect_equal(c(fit$variance$estimate, AIC(fit)), c(1 / theirs$theta, AIC(theirs)), tolerance = 1e-6)
})

test_that("a Cox model is coxph's with a stratum for each site", {
  fit <- dn_coxph(survival::Surv(dtime, death) ~ size * hormon + age, cohort, node_column = "site")
  theirs <- coxph(Surv(dtime, death) ~ size * hormon + age + strata(site), cohort)
  expect_same_fit(fit, theirs)
  expect_equal(c(nobs(fit), logLik(fit), BIC(fit)), c(nobs(theirs), logLik(theirs), BIC(theirs)))
  zph <- cox.zph(theirs, transform = "identity")$table
  expect_equal(fit$proportional_hazards$statistic, unname(zph[, "chisq"]), tolerance = 1e-5)
  expect_same_fit(
    dn_coxph(Surv(dtime, death) ~ age * strata(meno) + nodes * strata(size), cohort, nodes = 1),
    coxph(Surv(dtime, death) ~ age * strata(meno) + nodes * strata(size), cohort)
  )
})

test_that("a Cox model may have one baseline hazard, or clusters", {
  expect_same_fit(
    dn_coxph(Surv(dtime, death) ~ size, cohort, node_column = "site", baseline_hazard = "common", time_step = 90),
    coxph(Surv(ceiling(dtime / 90), death) ~ size, cohort, ties = "breslow")
  )
  fit <- dn_coxph(Surv(futime, status) ~ trt + cluster(id), retinopathy, node_column = "laser")
  theirs <- coxph(Surv(futime, status) ~ trt + strata(laser), retinopathy, cluster = id)
  clusters <- length(unique(retinopathy$id))
  expect_equal(vcov(fit), vcov(theirs) * clusters / (clusters - 1), tolerance = 1e-6)
  expect_equal(vcov(dn_coxph(Surv(futime, status) ~ trt, retinopathy, node_column = "laser", cluster = id)), vcov(fit))
})

test_that("mixed models are lme4's", {
  rows <- transform(lme4::sleepstudy, site = as.integer(Subject) %% 3)
  fit <- dn_lmer(Reaction ~ Days + (Days | Subject), rows, REML = FALSE, node_column = "site")
  theirs <- lme4::lmer(Reaction ~ Days + (Days | Subject), rows, REML = FALSE)
  expect_same_fit(fit, theirs, 1e-3, lme4::fixef(theirs))
  expect_equal(fit$variance$estimate, as.data.frame(lme4::VarCorr(theirs))$sdcor, tolerance = 1e-3)
  expect_equal(AIC(fit), AIC(theirs))
  expect_equal(predict(fit, rows), predict(theirs, rows, re.form = NA), tolerance = 1e-6)

  rows <- transform(lme4::cbpp, site = as.integer(herd) %% 3)
  formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  theirs <- lme4::glmer(formula, rows, binomial, nAGQ = 25)
  expect_same_fit(dn_glmer(formula, rows, binomial, node_column = "site"), theirs, 1e-3, lme4::fixef(theirs))
})

test_that("further arguments are scenario keys", {
  out <- file.path(tempfile(), "a folder")
  fit <- dn_glm(
    death ~ grade + hormon, binomial, cohort,
    node_column = "site", categorical = "grade", baseline = c(grade = 3), mixing = "exact", masked = TRUE,
    faults = list(timeout = 60), seed = 2, out = out
  )
  theirs <- glm(death ~ I(grade == 2) + hormon, binomial, cohort, control = tight)
  expect_equal(coef(fit), setNames(coef(theirs), c("(Intercept)", "grade2", "hormon")), tolerance = 1e-6)
  expect_equal(jsonlite::read_json(file.path(out, "result.json"))$mixing, "exact")
})

test_that("a propensity model is a formula", {
  chance <- fitted(glm(hormon ~ age + size, binomial, cohort, control = tight))
  theirs <- lm(dtime ~ hormon, cohort, weights = ifelse(hormon == 1, 1 / chance, 1 / (1 - chance)))
  fit <- dn_lm(dtime ~ hormon, cohort, node_column = "site", propensity = hormon ~ age + size)
  expect_equal(coef(fit), coef(theirs), tolerance = 1e-6)
  expect_equal(nrow(fit$balance), 3)
})
