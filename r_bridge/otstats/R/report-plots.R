# The figure of the ordered scores, and what all figures share.

# Okabe and Ito's orange, blue and green.
above_colour <- "#D55E00"
below_colour <- "#0072B2"
ring_colour <- "#009E73"

plot.ot_htest <- function(x, main = NULL, xlab = "Rank", ylab = NULL, ...) {
  grouped <- !is.null(x$groups)
  onto <- if (grouped) sqrt else identity
  if (is.null(ylab)) ylab <- if (grouped) "Standardised effect, |z|" else "Value summed"
  if (is.null(main)) {
    name <- if (grouped) in_words(x$term) else "Order thresholding"
    main <- paste0(name, ": p ", p_clause(x$log.p.value, x$at.floor, 3))
  }
  n <- length(x$values)
  leading <- order(-x$values)
  rank <- unique(round(exp(seq(0, log(n), length.out = 1500))))
  size <- onto(x$values[leading[rank]])
  band <- function(level) onto(x$null.quantile(qbeta(level, rank, n - rank + 1)))
  # A result of an earlier release is drawn as it was. The scores of a few groups depend on each
  # other, which the band does not allow for.
  by_name <- grouped && !is.null(x$groups[["pvalue"]])
  few <- by_name && n < closed_form_groups
  critical <- critical_score(x)
  usual <- list(
    x = rank, y = size, log = if (few) "" else "x", main = main, xlab = xlab, ylab = ylab,
    ylim = range(1.1 * size, band(0.025), band(0.975), 1.25 * critical)
  )
  if (few) usual[c("xlim", "xaxt")] <- list(c(0.5, n + 0.5), "n")
  own <- open_frame(usual, list(...))
  if (few) {
    axis(1, rank)
  } else {
    polygon(c(rank, rev(rank)), c(band(0.025), rev(band(0.975))), col = "grey88", border = NA)
    lines(rank, band(0.5), col = "grey40")
  }
  abline(h = critical, col = "grey40", lty = 2)
  style <- 2 - if (by_name) (x$groups$p_fwer[leading[rank]] <= 0.05) %in% TRUE else rank <= x$k
  own <- modifyList(list(pch = 20, col = below_colour, cex = 1), own)
  marks <- list(pch = c(18, own$pch), col = c(above_colour, own$col))
  points(rank, size, pch = marks$pch[style], col = marks$col[style], cex = own$cex)
  envelope <- if (is.null(x$correlated)) "normal-theory envelope" else "envelope, if independent"
  key <- key_rows(
    c(c("selected", "named")[1 + by_name], "others", paste("95%", envelope), "p_fwer = 0.05"),
    c(0, 0, 0, 2), c(marks$pch, 15, NA), c(marks$col, "grey88", "grey40")
  )[c(1:2 %in% style, !few, length(critical) > 0), ]
  key <- do.call(legend, c("topright", key, bty = "n"))$rect
  labels <- row.names(if (grouped) x$groups else x[["scores"]])[head(leading, 3)]
  label_points(head(rank, 3), head(size, 3), labels, cbind(rank, size), key)
  invisible(x)
}

# The size of z from which a group is named, where z is the deviate of its p-value.
critical_score <- function(x) {
  deviates <- x$p.method %in% c("robust", "random effects")
  if (deviates && !all(is.na(x$groups$effect))) findings(x, 0.05, TRUE)$score else numeric()
}

# Draws the empty frame with the caller's arguments, and gives those that are for the plain points.
# `usual$ratio` names an axis of ratios that is to be logarithmic.
open_frame <- function(usual, given) {
  of_points <- c("col", "pch", "cex")
  of_frame <- c(
    "main", "sub", "xlab", "ylab", "xlim", "ylim", "log", "axes", "ann", "frame.plot", "asp", "bty",
    "las", "lab", "mgp", "tck", "tcl", "xaxp", "yaxp", "xaxs", "yaxs", "xaxt", "yaxt", "family",
    "fg", "adj", outer(c("cex", "col", "font"), c("axis", "lab", "main", "sub"), paste, sep = ".")
  )
  known <- c(names(given), character(length(given)))[seq_along(given)] %in% c(of_frame, of_points)
  do.call(refuse_dots, c("plot", given[!known]))
  if (!is.null(given[["log"]])) check_choice(given[["log"]], "log", c("", "x"))
  style <- given[names(given) %in% of_points]
  if (any(lengths(style) != 1)) refuse("col, pch and cex take one value, for the unmarked points.")
  frame <- modifyList(c(usual, type = "n"), given[names(given) %in% setdiff(of_frame, "log")])
  frame$log <- paste0(c(given[["log"]], usual[["log"]], "")[1], usual$ratio)
  own <- c(is.null(frame$xaxt), is.null(frame$yaxt)) & !isFALSE(frame$axes)
  frame[c("xaxt", "yaxt")[own]] <- "n"
  frame$ratio <- NULL
  do.call(plot, frame)
  for (side in which(own)) plain_axis(side, given)
  style
}

# Ticks such as 0.5 and 10,000, where R would write 5e-01 and 1e+04.
plain_axis <- function(side, given) {
  at <- axTicks(side)
  labels <- vapply(at, format, "", big.mark = ",", scientific = 6, trim = TRUE)
  style <- given[grepl("axis$|^las$|^mgp$|^tc[kl]$|^family$|^fg$", names(given))]
  do.call(axis, c(list(side, at, labels), style))
}

# A term or a response of a formula, with its columns under their plain names.
in_words <- function(code) {
  plain <- function(part) {
    if (is.name(part)) return(as.character(part))
    head <- if (is.call(part)) deparse1(part[[1]]) else ""
    if (head == ":") return(paste(plain(part[[2]]), "x", plain(part[[3]])))
    markers <- c("C", "I", "factor", "as.factor", "relevel", "cbind")
    if (head %in% markers && length(part) > 1) return(plain(part[[2]]))
    gsub("`", "", deparse1(part))
  }
  gsub("[[:cntrl:]]", " ", tryCatch(plain(str2lang(code)), error = function(e) code))
}
