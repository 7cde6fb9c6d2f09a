// Package cookie is the module that reads and rewrites a Cookie header.
package cookie

import (
	"slices"
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// maxCookies bounds the time that parsing takes, since each cookie is compared with those before it.
const maxCookies = 512

// Module is the module.
var Module = lang.Module{
	Name:    "cookie",
	Meaning: "A list of cookies, of which the client side and the backend side each have their own. Names are case-sensitive.",
	Functions: []lang.Function{
		{Signature: "VOID parse(STRING cookieheader)", Meaning: "Replaces the list with the cookies of a header.", Bind: bindParse},
		{Signature: "VOID clean()", Meaning: "Empties the list.", Bind: func(*lang.Call) lang.Expr { return lang.Expr{Do: clean} }},
		{Signature: "STRING get(STRING cookiename)", Meaning: "A cookie's value, or unset.", Bind: getter(named)},
		{Signature: "STRING get_re(REGEX expression)", Meaning: "The value of the first cookie whose name matches, or unset.", Bind: getter(matching)},
		{Signature: "BOOL isset(STRING cookiename)", Meaning: "Whether the list has a cookie.", Bind: bindIsSet},
		{Signature: "VOID set(STRING cookiename, STRING value)", Meaning: "Adds or changes a cookie, unless the value is empty.", Bind: bindSet},
		{Signature: "VOID delete(STRING cookiename)", Meaning: "Removes a cookie.", Bind: remover(named, true)},
		{Signature: "VOID filter(STRING filterstring)", Meaning: "Removes the cookies in a list of names with commas.", Bind: remover(listed, true)},
		{Signature: "VOID filter_re(REGEX expression)", Meaning: "Removes the cookies whose names match.", Bind: remover(matching, true)},
		{Signature: "VOID keep(STRING filterstring)", Meaning: "Removes all but the cookies in a list of names.", Bind: remover(listed, false)},
		{Signature: "VOID keep_re(REGEX expression)", Meaning: "Removes all but the cookies whose names match.", Bind: remover(matching, false)},
		{Signature: "STRING get_string()", Meaning: "The list as a Cookie header.", Bind: func(*lang.Call) lang.Expr { return lang.Text(format) }},
		{Signature: "STRING format_date(TIME now, DURATION timedelta)", Meaning: "A date for the Expires of a Set-Cookie.", Bind: bindFormatDate},
	},
}

// selector picks cookies by name. Its argument is evaluated once for each call, and handed to its test.
type selector struct {
	argument func(*task.Task) string
	test     func(t *task.Task, name, argument string) bool
}

func named(call *lang.Call) selector {
	return selector{call.Text("cookiename"), func(_ *task.Task, name, wanted string) bool { return name == wanted }}
}

func listed(call *lang.Call) selector {
	return selector{call.Text("filterstring"), func(_ *task.Task, name, list string) bool {
		for member := range strings.SplitSeq(list, ",") {
			if strings.TrimSpace(member) == name {
				return true
			}
		}

		return false
	}}
}

func matching(call *lang.Call) selector {
	pattern := call.Arg("expression").Pattern

	return selector{lang.TextConstant("").Plain(), func(t *task.Task, name, _ string) bool {
		if t.Fault() != nil {
			return false
		}

		matches, err := pattern.Match(name)
		t.Fail(err)

		return matches
	}}
}

func getter(choose func(*lang.Call) selector) func(*lang.Call) lang.Expr {
	return func(call *lang.Call) lang.Expr {
		wanted := choose(call)

		return lang.Expr{Text: func(t *task.Task) (string, bool) {
			argument := wanted.argument(t)

			for _, cookie := range t.Locals().Cookies {
				if wanted.test(t, cookie.Name, argument) {
					return cookie.Value, true
				}
			}

			return "", false
		}}
	}
}

// remover removes the cookies that are selected, or else those that are not.
func remover(choose func(*lang.Call) selector, selected bool) func(*lang.Call) lang.Expr {
	return func(call *lang.Call) lang.Expr {
		wanted := choose(call)

		return lang.Expr{Do: func(t *task.Task) {
			argument, cookies := wanted.argument(t), &t.Locals().Cookies
			*cookies = slices.DeleteFunc(*cookies, func(cookie message.Field) bool { return wanted.test(t, cookie.Name, argument) == selected })
		}}
	}
}

func bindIsSet(call *lang.Call) lang.Expr {
	isSet, _ := lang.Convert(getter(named)(call).As(lang.String), lang.Bool)

	return isSet
}

func bindParse(call *lang.Call) lang.Expr {
	header := lang.Line(call.Arg("cookieheader"))

	return lang.Expr{Do: func(t *task.Task) {
		text := header(t)
		clean(t)

		for pair := range strings.SplitSeq(text, ";") {
			name, value, _ := strings.Cut(pair, "=")
			set(t, message.TrimSpace(name), value)
		}
	}}
}

func bindSet(call *lang.Call) lang.Expr {
	name, value := lang.Line(call.Arg("cookiename")), lang.Line(call.Arg("value"))

	return lang.Expr{Do: func(t *task.Task) { set(t, name(t), value(t)) }}
}

func set(t *task.Task, name, value string) {
	cookies := &t.Locals().Cookies

	switch index := slices.IndexFunc(*cookies, func(cookie message.Field) bool { return cookie.Name == name }); {
	case name == "" || value == "":
	case index >= 0:
		(*cookies)[index].Value = value
	case len(*cookies) < maxCookies:
		cookies.Add(name, value)
	case t.Fault() == nil:
		t.Failf("there are more than %d cookies", maxCookies)
	}
}

func clean(t *task.Task) {
	t.Locals().Cookies = t.Locals().Cookies[:0]
}

func format(t *task.Task) string {
	header := t.NewBuilder()

	for i, cookie := range t.Locals().Cookies {
		if i > 0 {
			header.Write("; ")
		}

		header.Write(cookie.Name)
		header.Write("=")
		header.Write(cookie.Value)
	}

	return header.String()
}

func bindFormatDate(call *lang.Call) lang.Expr {
	now, later := call.Arg("now").Real, call.Arg("timedelta").Real

	return lang.Text(func(t *task.Task) string { return lang.FormatTime(t, now(t)+later(t)) })
}
