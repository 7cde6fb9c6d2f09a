package std

import (
	"slices"
	"strings"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

var textFunctions = []lang.Function{
	{
		Signature: "STRING toupper(STRING s)",
		Meaning:   "The text in upper case.",
		Bind:      func(call *lang.Call) lang.Expr { return lang.Upper(call.Arg("s")) },
	},
	{
		Signature: "STRING tolower(STRING s)",
		Meaning:   "The text in lower case.",
		Bind:      func(call *lang.Call) lang.Expr { return lang.Lower(call.Arg("s")) },
	},
	{
		Signature: "STRING strstr(STRING s1, STRING s2)",
		Meaning:   "s1 from where s2 first stands in it, or unset.",
		Bind:      bindStrstr,
	},
	{
		Signature: "STRING querysort(STRING url)",
		Meaning:   "The URL with the parameters of its query sorted, and the empty ones left out.",
		Bind: func(call *lang.Call) lang.Expr {
			url := call.Arg("url").Text

			return lang.Expr{Text: func(t *task.Task) (string, bool) {
				text, set := url(t)
				return sortQuery(t, text), set
			}}
		},
	},
	{
		Signature: `VOID collect(HEADER hdr, STRING sep = ", ")`,
		Meaning:   "Joins all lines of a header into one.",
		Bind: func(call *lang.Call) lang.Expr {
			field, separator := call.Arg("hdr").Field, call.Text("sep")
			return lang.Expr{Do: func(t *task.Task) { t.Collect(field.Header(t), field.Name, separator(t)) }}
		},
	},
	{
		Signature: "BOOL fnmatch(STRING pattern, STRING subject, BOOL pathname = true, BOOL noescape = false, BOOL period = false)",
		Meaning:   "Whether a text matches a shell pattern, as fnmatch(3) has it.",
		Bind:      bindFnmatch,
	},
	{
		Signature: "STRING strftime(TIME time, STRING format)",
		Meaning:   "A time in UTC, as strftime(3) spells it in the C locale.",
		Bind: func(call *lang.Call) lang.Expr {
			moment, format := call.Arg("time").Real, call.Text("format")
			return lang.Text(func(t *task.Task) string { return strftime(t, lang.ToTime(moment(t)), format(t)) })
		},
	},
}

func bindStrstr(call *lang.Call) lang.Expr {
	whole, part := call.Arg("s1").Text, call.Arg("s2").Text

	return lang.Expr{Text: func(t *task.Task) (string, bool) {
		text, hasText := whole(t)
		wanted, hasWanted := part(t)

		if index := strings.Index(text, wanted); index >= 0 && hasText && hasWanted {
			return text[index:], true
		}

		return "", false
	}}
}

func sortQuery(t *task.Task, url string) string {
	const usualParameters = 16

	path, query, _ := strings.Cut(url, "?")
	if !strings.Contains(query, "&") {
		return url
	}

	parameters := make([]string, 0, usualParameters)

	for query != "" {
		var parameter string
		if parameter, query, _ = strings.Cut(query, "&"); parameter != "" {
			parameters = append(parameters, parameter)
		}
	}

	slices.Sort(parameters)

	sorted := t.NewBuilder()
	sorted.Write(url[:len(path)+len("?")])

	for i, parameter := range parameters {
		if i > 0 {
			sorted.Write("&")
		}

		sorted.Write(parameter)
	}

	return sorted.String()
}
