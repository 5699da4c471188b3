# SPDX-License-Identifier: MIT
# Writes each example of a manual page or a Markdown file into the directory `out`, as N.c or N.sh.
# What a C program prints becomes N.expected. That is the block after it, or a comment in it that
# begins with "prints:". A page's examples are those in its EXAMPLES section.

function begin(kind) {
	if (kind != "expected")
		count++
	file = out "/" count "." kind
	last = kind
}

function unescape(text, pieces, total, i, result) {
	total = split(text, pieces, /\\e/)
	for (i = 1; i <= total; i++) {
		gsub(/\\-/, "-", pieces[i])
		gsub(/\\&/, "", pieces[i])
		result = result (i > 1 ? "\\" : "") pieces[i]
	}
	return result
}

file && /^(\.EE|```)$/ { close(file); file = ""; next }
file && sub(/\/\* prints: /, "/* ") {
	printed = $0
	gsub(/.*\/\* | \*\//, "", printed)
	print printed >(out "/" count ".expected")
}
file { print (FILENAME ~ /\.md$/ ? $0 : unescape($0)) >file; next }
/^\.SH / { section = $2 }
/^\.EX$/ && section == "EXAMPLES" { begin(last == "c" ? "expected" : "c") }
/^```/ { begin(substr($0, 4)) }
