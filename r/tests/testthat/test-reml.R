test_that("a linear mixed model is fitted by REML, as lmer's is", {
  rows <- transform(lme4::sleepstudy, site = as.integer(Subject) %% 3)[-(1:4), ]
  formulas <- c(Reaction ~ 1 + (1 | Subject), Reaction ~ Days + (1 | Subject), Reaction ~ Days + (Days | Subject))
  fits <- lapply(formulas, dn_lmer, rows, node_column = "site")
  theirs <- lapply(formulas, lme4::lmer, rows)
  expect_same_fit(fits[[3]], theirs[[3]], 1e-3, lme4::fixef(theirs[[3]]))
  expect_equal(fits[[3]]$variance$estimate, as.data.frame(lme4::VarCorr(theirs[[3]]))$sdcor, tolerance = 1e-3)
  expect_equal(AIC(fits[[3]]), AIC(theirs[[3]]))
  slopes <- anova(theirs[[2]], theirs[[3]], refit = FALSE)
  expect_equal(anova(fits[[2]], fits[[3]])$Chisq, slopes$Chisq, tolerance = 1e-5)
  expect_equal(anova(fits[[1]], fits[[2]])$Chisq[2], coef(summary(theirs[[2]]))["Days", 3]^2, tolerance = 1e-5)
  expect_refusal(anova(fits[[2]], dn_lmer(formulas[[3]], rows, FALSE, node_column = "site")), "differ in `reml`")
  expect_refusal(dn_lmer(formulas[[1]], rows, "site"), "TRUE or FALSE")
})
