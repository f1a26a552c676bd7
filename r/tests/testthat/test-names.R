test_that("coefficients have R's names and order", {
  rows <- transform(cohort, old = age > 60, kind = c("b", "a", "C")[pid %% 3 + 1])
  rows$`lymph nodes` <- rows$nodes
  rows$code <- factor(c("01", "2.50", "10")[rows$pid %% 3 + 1], c("2.50", "10", "01"))
  limit <- 50
  breaks <- c(-1, 10.12345, 1000, Inf)
  formulas <- list(
    dtime ~ 1,
    dtime ~ size * factor(grade) * age,
    dtime ~ age:size + old + kind,
    dtime ~ 0 + size + old:age,
    dtime ~ (size + kind + meno)^2 - size:kind,
    dtime ~ size / age,
    log(dtime) ~ log1p(`lymph nodes`) + `lymph nodes` + I(age^2) + I((age - 50) / 10):code,
    dtime ~ (nodes > 3) * I(age >= limit) + I(kind == "a") + I(year %in% 1985:1987),
    dtime ~ cut(er, breaks) + cut(age, c(0, 50, 100), c("young", "old")),
    dtime ~ relevel(size, ref = ">50") * as.factor(chemo),
    dtime ~ grade:age + factor(grade) + code + site
  )
  for (formula in formulas) {
    expect_same_fit(dn_lm(formula, rows, node_column = "site"), lm(formula, rows))
  }
})

test_that("a dot stands for every column but the node column", {
  rows <- cohort[c("site", "death", "size", "age", "nodes")]
  expect_same_fit(
    dn_glm(death ~ . - nodes, binomial, rows, node_column = "site"),
    glm(death ~ size + age, binomial, rows, control = tight)
  )
  expect_same_fit(dn_lm(age ~ .^2, rows, node_column = "site"), lm(age ~ .^2, rows[-1]))
})

test_that("a spline has the names that rms gives it, and is one term", {
  knots <- c(40, 55, 70)
  fit <- dn_lm(dtime ~ rcs(age, knots) + meno, cohort, node_column = "site")
  cube <- function(knot) pmax(cohort$age - knot, 0)^3
  theirs <- lm(dtime ~ age + I((cube(40) - 2 * cube(55) + cube(70)) / 30^2) + meno, cohort)
  expect_named(coef(fit), c("(Intercept)", "rcs(age, knots)age", "rcs(age, knots)age'", "meno"))
  expect_equal(unname(coef(fit)), unname(coef(theirs)), tolerance = 1e-6)
  expect_equal(anova(fit)$Df, c(2, 1))
})

test_that("awkward texts stay texts", {
  levels <- c("NA", "a:b=c", "say \"hi\", ok", "back\\slash", "$(exit 1); `x`", "é中", "=1+1", "a")
  rows <- data.frame(y = cohort$dtime, g = factor(levels[cohort$pid %% 8 + 1], levels), b = cohort$age)
  rows$`the site's "name"` <- c("--help", "x y")[cohort$year %% 2 + 1]
  fit <- dn_lm(y ~ g * b, rows, node_column = "the site's \"name\"")
  expect_same_fit(fit, lm(y ~ g * b, rows))
  expect_equal(predict(fit, rows[1:20, ]), predict(lm(y ~ g * b, rows), rows[1:20, ]), tolerance = 1e-6)
  formula <- y ~ I(g == "say \"hi\", ok") + I(g == "back\\slash")
  expect_same_fit(dn_lm(formula, rows, nodes = 2), lm(formula, rows))
})

test_that("numbers, dates and missing values arrive as R sees them", {
  values <- c(0.1 + 0.2, -1 / 3, 5e-101, 1.234, 123456789.12345679)
  found <- dn_lm(y ~ 1, data.frame(y = values, id = c("NA", ".", "007", "7", "=a")), nodes = 1, by = "id")
  expect_identical(found$intercept[match(c("NA", ".", "007", "7", "=a"), found$id)], values)

  rows <- transform(airquality, day = as.Date(sprintf("1973-%d-%d", Month, Day)))
  rows$lag <- as.difftime(rows$Day, units = "hours")
  rows$notes <- as.list(rows$Day)
  fit <- dn_lm(Ozone ~ Solar.R + day + lag, rows, node_column = "Month", subset = day > as.Date("1973-05-10"))
  theirs <- lm(Ozone ~ Solar.R + day + lag, rows, subset = day > as.Date("1973-05-10"))
  expect_same_fit(fit, theirs)
  expect_equal(nobs(fit), nobs(theirs))
  expect_equal(sum(fit$exclusions$rows), nrow(rows) - nobs(theirs))
})

test_that("a coding that differs from R's gets a warning", {
  rows <- transform(cohort, size = as.ordered(size), kind = c("", "a", "b")[pid %% 3 + 1])
  expect_warning(dn_lm(age ~ size, rows, nodes = 2), "treatment contrasts for `size`", class = "dnewton_warning")
  expect_warning(dn_lm(age ~ kind, rows, nodes = 2), "count as missing", class = "dnewton_warning")
})
