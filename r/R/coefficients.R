# Gives the binary's parameters R's names and R's order: `arm=treated:age` becomes `armtreated:age`.

# One row for each parameter of the linear predictor, in R's order. `index` is its place in the binary's order,
# and `term` is the label of its term. Variances and cutpoints have no row.
name_coefficients <- function(result) {
  terms <- stats::terms(result$formula, allowDotAsName = TRUE)
  labels <- attr(terms, "term.labels")
  membership <- attr(terms, "factors") > 0
  variables <- as.list(attr(terms, "variables"))[-1]
  in_use <- if (length(labels) > 0) which(rowSums(membership) > 0) else integer()
  pieces <- do.call(rbind, lapply(in_use, function(place) {
    cbind(pieces_of(variables[[place]], rownames(membership)[place], result), variable = place)
  }))
  has_intercept <- attr(terms, "intercept") == 1 && identical(result$raw$names[1], "intercept")
  named <- data.frame(index = 1L, name = "(Intercept)", term = NA_character_, place = 0L)[has_intercept, ]
  for (index in setdiff(seq_along(result$raw$names), named$index)) {
    for (rows in readings(result$raw$names[index], pieces$ours)) {
      rows <- rows[order(pieces$variable[rows])]
      place <- match(TRUE, apply(membership, 2, function(has) identical(unname(which(has)), pieces$variable[rows])))
      name <- paste(pieces$theirs[rows], collapse = ":")
      if (!is.na(place) && !name %in% named$name) {
        named[nrow(named) + 1, ] <- list(index, name, labels[place], place)
        break
      }
    }
  }
  # A coefficient that R has no name for keeps the binary's.
  rest <- setdiff(which(!is_variance(result$raw) & !is_cutpoint(result$raw)), named$index)
  rbind(
    named[order(named$place), c("index", "name", "term")],
    data.frame(index = rest, name = result$raw$names[rest], term = result$raw$names[rest])
  )
}

is_variance <- function(raw) {
  grepl("^(sd|cor)\\(", raw$names) | (raw$names == "alpha" & raw$problem$kind == "negative-binomial")
}

# Each way to read `name` as some of `pieces` joined by colons. A level may itself hold a colon.
readings <- function(name, pieces) {
  longer <- lapply(which(startsWith(name, sprintf("%s:", pieces))), function(first) {
    lapply(readings(substring(name, nchar(pieces[first]) + 2), pieces), function(rest) c(first, rest))
  })
  c(as.list(which(pieces == name)), unlist(longer, recursive = FALSE))
}

# What a variable can add to a name: in the binary's spelling (`ours`) and in R's (`theirs`).
pieces_of <- function(variable, label, result) {
  sent <- translate(variable, result$constants)
  name <- variable_name(sent)
  if (is_call_to(sent, "rcs")) {
    # These are the names that the rms package gives.
    columns <- paste0(name, strrep("'", seq_len(length(sent[[3]]) - 2) - 1))
    return(data.frame(ours = columns, theirs = paste0(label, columns)))
  }
  levels <- levels_in_result(sent, result$raw)
  if (length(levels) == 0) {
    return(data.frame(ours = name, theirs = label))
  }
  shown <- if (is_call_to(sent, "cut")) band_labels(sent, levels) else levels
  if (is_call_to(sent, "strata") && !anyNA(suppressWarnings(as.numeric(levels)))) {
    shown <- paste0(name, "=", levels)
  }
  unique(data.frame(ours = paste0(name, "=", c(levels, by_value(levels))), theirs = paste0(label, shown)))
}

# A variable's levels in their order, or none if it is a number. The result lists those of `factor(x)` as `C(x)`.
levels_in_result <- function(sent, raw, as_factor = is_call_to(sent, c("C", "factor", "as.factor", "strata"))) {
  factors <- raw$schema$factors
  if (!is.data.frame(factors)) {
    return(character())
  }
  key <- sprintf(if (as_factor) "C(%s)" else "%s", variable_name(sent))
  tight <- function(texts) gsub(" ", "", texts, fixed = TRUE)
  place <- match(key, factors$key, nomatch = match(tight(key), tight(factors$key)))
  as.character(unlist(factors$levels[place]))
}

# The binary names a level that is a number by its value, so `01` is `1`.
by_value <- function(levels) {
  is_number <- grepl("^[+-]?([0-9]+\\.?[0-9]*|\\.[0-9]+)$", levels)
  levels[is_number] <- vapply(as.numeric(levels[is_number]), format, "", digits = 15, scientific = FALSE)
  levels
}

# R rounds the breaks in the labels of `cut()` to three digits, and the binary keeps them all.
band_labels <- function(call, levels) {
  call[[2]] <- numeric()
  rounded <- levels(eval(call, baseenv()))
  call$dig.lab <- 15
  places <- match(levels, levels(eval(call, baseenv())))
  ifelse(is.na(places), levels, rounded[places])
}
