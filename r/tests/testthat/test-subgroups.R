test_that("subgroups are those of glm with an interaction", {
  limit <- 60
  fit <- dn_glm(death ~ hormon + nodes, binomial, cohort, node_column = "site", subgroups = ~ size + (age > limit))
  expect_same_fit(fit, glm(death ~ hormon + nodes, binomial, cohort, control = tight))
  expect_equal(fit$subgroups$level, c(levels(cohort$size), "FALSE", "TRUE"))
  ours <- subset(fit$subgroups, variable == "size")
  nested <- glm(death ~ size / hormon + nodes, binomial, cohort, control = tight)
  theirs <- coef(summary(nested))[paste0("size", ours$level, ":hormon"), ]
  expect_equal(cbind(ours$estimate, ours$std.error), unname(theirs[, 1:2]), tolerance = 1e-5)
  expect_equal(ours$events, as.vector(tapply(cohort$death, cohort$size, sum)))
  crossed <- dn_glm(death ~ hormon * size + nodes, binomial, cohort, nodes = 2)
  expect_equal(ours$p.interaction[1], anova(crossed)["hormon:size", "Pr(>Chisq)"], tolerance = 1e-5)
  expect_equal(drawn(fit, "subgroups")$estimate, exp(fit$subgroups$estimate))
  expect_output(print(summary(fit)), "odds ratio of hormon in subgroups")
  expect_refusal(drawn(crossed, "subgroups"), "no subgroups")
})

test_that("one subgroup may be named by a text, and may be the site", {
  fit <- dn_lm(er ~ meno, cohort, node_column = "site", subgroups = "site")
  slopes <- vapply(split(cohort, cohort$site), function(rows) coef(lm(er ~ meno, rows))[[2]], 0)
  expect_equal(setNames(drawn(fit, "subgroups")$estimate, fit$subgroups$level), slopes, tolerance = 1e-6)
})
