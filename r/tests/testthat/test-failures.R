test_that("bad input is refused with a remedy", {
  expect_refusal(dn_lm(er ~ agee, cohort, nodes = 2), "Did you mean `age`")
  expect_refusal(dn_lm(er ~ age, cohort, nodes = 2, erors = "robust"), "^unknown key.*`errors`")
  expect_refusal(dn_lm(er ~ poly(age, 2), cohort, nodes = 2), "pooled rows")
  expect_refusal(dn_lm(er ~ age, cohort), "node_column")
  expect_refusal(dn_lm(er ~ age), "needs a formula, and `data`")
  expect_refusal(dn_lm(er ~ age, "cohort.csv"), "must be a data frame")
  expect_refusal(dn_lm("er", cohort, nodes = 2), "must be a formula")
  expect_refusal(dn_lm(er ~ age, cohort, "site"), "needs the name of a scenario key")
  expect_refusal(dn_lm(er ~ age, cohort, nodes = 2, kind = "cox"), "Leave it out")
  expect_refusal(dn_lm(er ~ age, cohort, nodes = NA), "holds NA")
  expect_refusal(dn_lm(er ~ age, cohort, nodes = mean), "cannot be a function")
  expect_refusal(dn_lm(er ~ age, cohort, nodes = 2, weights = 1:3), "one for each row")
  expect_refusal(dn_lm(er ~ age, cohort, nodes = 2, subset = 1:9), "true or false for each row")
  expect_refusal(dn_lm(er ~ age, cohort[0, ], nodes = 2), "has no row")
  expect_refusal(dn_lm(er ~ age + (1 | site), cohort, nodes = 2), "dn_lmer")
  expect_refusal(dn_lmer(er ~ age, cohort, nodes = 2), "no random effect")
  expect_refusal(dn_glm(death ~ age, binomial("probit"), cohort, nodes = 2), "probit link")
  expect_refusal(dn_glm(death ~ age, cohort, nodes = 2), "needs a formula, and `data`")
  expect_refusal(dn_survfit(Surv(dtime, death) ~ 1, cohort, nodes = 2), "time_step")
  expect_refusal(dn_lm(er ~ age, cbind(cohort, age = 1), nodes = 2), "Rename one")
  expect_refusal(dn_coxph(y ~ age, within(cohort, y <- Surv(dtime, death)), nodes = 2), "matrix or a list")
  expect_refusal(dn_connect("absent.toml", "absent.pem"), "does not exist")
})

test_that("a fit with no solution is an error that carries the result", {
  rows <- data.frame(x = 1:4, y = c(0, 0, 1, 1))
  error <- expect_error(dn_glm(y ~ x, binomial, rows, nodes = 2), "separation", class = "dnewton_convergence_error")
  expect_s3_class(error, "dnewton_error")
  expect_equal(error$result$status, "diverged")
})

test_that("no rows stay on the disk", {
  before <- list.files(tempdir())
  dn_lm(er ~ age, cohort, nodes = 2)
  expect_refusal(dn_lm(er ~ agee, cohort, nodes = 2), "agee")
  expect_equal(list.files(tempdir()), before)
})

test_that("a missing binary is named", {
  before <- Sys.getenv("DNEWTON_BINARY")
  on.exit(Sys.setenv(DNEWTON_BINARY = before))
  Sys.setenv(DNEWTON_BINARY = file.path(tempdir(), "absent"))
  expect_error(dn_lm(er ~ age, cohort, nodes = 2), "DNEWTON_BINARY", class = "dnewton_setup_error")
})

wait_until <- function(is_done, seconds = 60) {
  deadline <- Sys.time() + seconds
  while (!is_done()) {
    if (Sys.time() > deadline) stop("waited in vain for ", deparse1(body(is_done)))
    Sys.sleep(0.05)
  }
}

start_session <- function(script, ...) {
  processx::process$new(
    file.path(R.home("bin"), "Rscript"), c("-e", gsub("\n", "", script), ...),
    stdout = "|", env = c("current", R_TESTS = "", TMPDIR = tempdir())
  )
}

# Starts R on a fit that would run for days, and returns once its three agents have registered.
start_endless_fit <- function() {
  out <- tempfile()
  script <- "tryCatch(
    dnewton::dn_lm(mpg ~ wt, mtcars, nodes = 3, tolerance = 0, max_rounds = 1e12, out = commandArgs(TRUE)),
    interrupt = function(condition) cat('interrupted')
  )"
  session <- start_session(script, out)
  agents <- function() {
    log <- file.path(out, "events.jsonl")
    events <- if (file.exists(log)) readLines(log, warn = FALSE) else character()
    unique(sub(".*:", "", regmatches(events, regexpr("\"pid\":[0-9]+(?=[,}])", events, perl = TRUE))))
  }
  wait_until(function() length(agents()) == 3)
  list(session = session, agents = agents())
}

# A process that has ended may linger as a zombie, which has no command line.
is_running <- function(pids) {
  command <- function(pid) suppressWarnings(readBin(file.path("/proc", pid, "cmdline"), "raw"))
  vapply(pids, function(pid) length(tryCatch(command(pid), error = function(error) NULL)) > 0, NA)
}

test_that("an interrupt stops every process", {
  skip_if_not(dir.exists("/proc/self"))
  run <- start_endless_fit()
  on.exit(run$session$kill())
  expect_true(all(is_running(run$agents)))
  run$session$interrupt()
  wait_until(function() !run$session$is_alive())
  expect_equal(run$session$read_all_output(), "interrupted")
  expect_false(any(is_running(run$agents)))
})

test_that("the processes stop even if R is killed", {
  skip_if_not(dir.exists("/proc/self"))
  run <- start_endless_fit()
  expect_true(all(is_running(run$agents)))
  run$session$kill()
  wait_until(function() !any(is_running(run$agents)))
})

test_that("the sites of a rehearsal stop if R is killed", {
  skip_if_not(dir.exists("/proc/self"))
  session <- start_session("sites <- dnewton::dn_rehearse(mtcars, 'gear');
    for (agent in sites$agents) writeLines(format(agent$get_pid()));
    Sys.sleep(600)")
  on.exit(session$kill())
  agents <- character()
  wait_until(function() length(agents <<- c(agents, session$read_output_lines())) == 3)
  expect_true(all(is_running(agents)))
  session$kill()
  wait_until(function() !any(is_running(agents)))
})
