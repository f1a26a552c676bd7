smaller <- dn_glm(death ~ age, binomial, cohort, node_column = "site")
larger <- dn_glm(death ~ age + size, binomial, cohort, node_column = "site")
pooled <- glm(death ~ age + size, binomial, cohort, control = tight)

test_that("predictions are R's", {
  rows <- cohort[1:5, c("age", "size")]
  rows$age[2] <- NA
  for (type in c("link", "response")) {
    theirs <- predict(pooled, rows, type = type, se.fit = TRUE)[c("fit", "se.fit")]
    expect_equal(predict(larger, rows, type = type, se.fit = TRUE), theirs, tolerance = 1e-6)
  }
  expect_length(predict(larger, rows[0, ]), 0)
  expect_equal(
    predict(dn_lm(nodes ~ age, cohort, nodes = 2), rows, interval = "confidence", level = 0.8),
    predict(lm(nodes ~ age, cohort), rows, interval = "confidence", level = 0.8),
    tolerance = 1e-6
  )
  expect_equal(
    predict(dn_coxph(Surv(dtime, death) ~ age + size, cohort, nodes = 1), rows, type = "risk"),
    predict(coxph(Surv(dtime, death) ~ age + size, cohort), rows, type = "risk", reference = "zero"),
    tolerance = 1e-6
  )
  expect_refusal(predict(larger), "needs a data frame")
  expect_refusal(predict(larger, rows, type = "terms"), "must be one of")
  expect_refusal(predict(larger, rows["age"]), "no column `size`")
  expect_refusal(predict(larger, data.frame(age = 50, size = "huge")), "huge")
})

test_that("a saved fit still predicts", {
  saveRDS(larger, path <- tempfile())
  expect_equal(predict(readRDS(path), cohort[1:3, ]), predict(pooled, cohort[1:3, ]), tolerance = 1e-6)
})

test_that("intervals and tidy tables are Wald's", {
  expect_equal(confint(larger, "age", 0.99), confint.default(pooled, "age", 0.99), tolerance = 1e-6)
  table <- tidy(larger, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(table$term, names(coef(pooled)))
  theirs <- cbind(exp(coef(pooled)), coef(summary(pooled))[, -1], exp(confint.default(pooled)))
  expect_equal(unname(as.matrix(table[-1])), unname(theirs), tolerance = 1e-6)
  expect_refusal(confint(larger, "sex"), "no coefficient `sex`")
  expect_refusal(confint(larger, level = 95), "between 0 and 1")
})

test_that("nested fits are compared as R compares them", {
  theirs <- anova(glm(death ~ age, binomial, cohort), pooled, test = "LRT")
  table <- anova(larger, smaller)
  expect_equal(table$Chisq, theirs$Deviance)
  expect_equal(log(table$`Pr(>Chisq)`), log(theirs$`Pr(>Chi)`))
  expect_equal(
    as.matrix(anova(dn_lm(er ~ age, cohort, nodes = 2), dn_lm(er ~ age + size, cohort, nodes = 2))),
    as.matrix(anova(lm(er ~ age, cohort), lm(er ~ age + size, cohort))),
    tolerance = 1e-6
  )
  expect_refusal(anova(smaller, dn_glm(recur ~ age, binomial, cohort, nodes = 2)), "different responses")
  expect_refusal(anova(larger, dn_glm(death ~ age, binomial, cohort[-1, ], nodes = 2)), "different rows")
  expect_refusal(anova(smaller, pooled), "fits from dnewton")
})

test_that("one fit gets a Wald test of each term", {
  table <- anova(dn_lm(er ~ age + size, cohort, nodes = 2))
  theirs <- drop1(lm(er ~ age + size, cohort), test = "F")[-1, ]
  expect_equal(row.names(table), row.names(theirs))
  expect_equal(c(table$F, table$`Pr(>F)`), c(theirs$`F value`, theirs$`Pr(>F)`), tolerance = 1e-6)
  expect_equal(anova(larger)["size", "Chisq"], larger$raw$term_tests$statistic)
})

test_that("fits with robust errors are compared by Wald's test", {
  fits <- lapply(c(death ~ age, death ~ age + size), dn_glm, binomial, cohort, nodes = 2, errors = "robust")
  expect_equal(anova(fits[[1]], fits[[2]])$Chisq[2], fits[[2]]$raw$term_tests$statistic)
  expect_refusal(anova(fits[[1]], fits[[2]], test = "LRT"), "does not hold")
})

test_that("a fit prints and plots", {
  expect_output(print(larger), "size20-50")
  expect_output(print(summary(larger)), "odds ratio.*AIC.*2982 rows at 4 sites.*Note: ")
  expect_equal(drawn(larger, main = "Death")$estimate, unname(exp(coef(pooled))[-1]), tolerance = 1e-6)
})

test_that("a penalised fit has estimates and no errors", {
  fit <- dn_lm(er ~ age + size, cohort, nodes = 2, l2 = 100)
  design <- model.matrix(~ age + size, cohort)
  ridge <- solve(crossprod(design) + diag(c(0, 100, 100, 100)), crossprod(design, cohort$er))
  expect_equal(coef(fit), ridge[, 1], tolerance = 1e-6)
  expect_true(all(is.na(c(vcov(fit), confint(fit), anova(fit)$Chisq))))
  expect_output(print(summary(fit)), "penalty biases")
  expect_equal(nrow(drawn(fit)), 3)
})
