# From R's formulas and expressions to the text that the binary reads.

# Rewrites each argument of a call. Empty arguments, as in `x[, 1]`, stay.
map_arguments <- function(call, rewrite, ...) {
  for (index in seq_along(call)[-1]) {
    if (!identical(as.character(call[index]), "")) {
      call[index] <- list(rewrite(call[[index]], ...))
    }
  }
  call
}

without_tilde <- function(expression) {
  if (is_call_to(expression, "~") && length(expression) == 2) expression[[2]] else expression
}

# Puts in the value of each `.(x)`, as `bquote()` does.
unquote <- function(expression, scope) {
  if (is_call_to(expression, ".")) {
    literal(eval(expression[[2]], scope))
  } else if (is.call(expression)) {
    map_arguments(expression, unquote, scope)
  } else {
    expression
  }
}

# A value as it would be typed: `c(1, 2, 3)` and never `1:3`.
literal <- function(value) {
  if (is.language(value)) {
    return(value)
  }
  if (!is.atomic(value) || length(value) == 0) {
    refuse("a formula can take numbers and texts from your session, and this is a ", class(value)[1])
  }
  value <- if (is.numeric(value) || is.logical(value)) as.vector(value) else as.character(value)
  if (length(value) == 1) value else as.call(c(quote(c), as.list(value)))
}

# Drops what only R needs: `survival::`, `as.Date()`, and `relevel()`, whose level goes to the key `baseline`.
# `constants` holds the values of the names that are no columns.
translate <- function(expression, constants = list()) {
  if (is.name(expression) && as.character(expression) %in% names(constants)) {
    return(literal(constants[[as.character(expression)]]))
  }
  if (!is.call(expression)) {
    return(expression)
  }
  if (is_call_to(expression[[1]], "::")) {
    expression[[1]] <- expression[[1]][[3]]
  }
  if (is_call_to(expression, "relevel") || (is_call_to(expression, "as.Date") && length(expression) == 2)) {
    return(translate(expression[[2]], constants))
  }
  expression <- map_arguments(expression, translate, constants)
  if (is_range(expression)) literal(eval(expression, baseenv())) else expression
}

is_range <- function(call) {
  is_call_to(call, c(":", "seq")) && all(vapply(as.list(call)[-1], is.numeric, NA))
}

# The reference level of each `relevel(x, ref)`, by column.
baselines_in <- function(expression, scope) {
  if (!is.call(expression)) {
    return(list())
  }
  if (!is_call_to(expression, "relevel")) {
    return(do.call(c, unname(lapply(as.list(expression)[-1], baselines_in, scope))))
  }
  level <- if (length(expression) == 3) eval(expression[[3]], scope)
  if (!is_text(level)) {
    refuse("`relevel` needs the name of a level in quotes, as in `relevel(arm, ref = \"placebo\")`")
  }
  stats::setNames(list(level), variable_name(expression[[2]]))
}

# The operands of a sum.
summands <- function(expression) {
  if (is_call_to(expression, "+") && length(expression) == 3) {
    c(summands(expression[[2]]), summands(expression[[3]]))
  } else {
    list(expression)
  }
}

right_side <- function(formula) {
  formula[[length(formula)]]
}

with_summands <- function(formula, summands) {
  formula[[length(formula)]] <- Reduce(function(sum, term) call("+", sum, term), summands) %||% 1
  formula
}

has_random_effects <- function(expression) {
  if (is_call_to(expression, "(")) {
    is_call_to(expression[[2]], c("|", "||")) && is_group(expression[[2]][[3]])
  } else {
    is_call_to(expression, c("~", "+", "-")) && any(vapply(as.list(expression)[-1], has_random_effects, NA))
  }
}

is_group <- function(expression) {
  is.name(expression) || is_call_to(expression, c(":", "/"))
}

# The binary knows no escapes within quotes, so texts are kept away from `deparse()`.
spell <- function(expression) {
  texts <- character()
  hide <- function(part) {
    if (is.character(part) && length(part) == 1) {
      texts <<- c(texts, part)
      as.name("..text..")
    } else if (is.call(part)) {
      map_arguments(part, hide)
    } else {
      part
    }
  }
  lines <- deparse(hide(expression), width.cutoff = 500, backtick = TRUE, control = "digits17")
  line <- as_utf8(paste(trimws(lines), collapse = " "))
  regmatches(line, gregexpr("..text..", line, fixed = TRUE)) <- list(vapply(as_utf8(texts), in_quotes, ""))
  line
}

in_quotes <- function(text) {
  mark <- Find(function(mark) !grepl(mark, text, fixed = TRUE), c("\"", "'"))
  if (is.null(mark)) {
    refuse("the text ", quoted(text), " has both kinds of quotes, which a formula cannot hold. Rename that level")
  }
  paste0(mark, text, mark)
}

# What the binary calls a variable in the names of parameters.
variable_name <- function(expression) {
  if (is.name(expression)) {
    as_utf8(as.character(expression))
  } else if (is_call_to(expression, c("C", "factor", "as.factor", "rcs", "strata"))) {
    variable_name(expression[[2]])
  } else {
    gsub("[[:space:]]+", " ", spell(expression))
  }
}
