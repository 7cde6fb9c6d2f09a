package proxy

import "mse/pkg/proxy/internal/rules"

// RuleTerm describes, for the manual, a name that expressions can use.
type RuleTerm struct {
	Section string // "rules" or "bans"
	Name    string
	Type    string
	Phase   string // the only one in which it exists; "" for all
	Meaning string
}

// RuleReference lists the names of rules, and then those of bans.
func RuleReference() []RuleTerm {
	var terms []RuleTerm
	for _, entry := range rules.Reference() {
		terms = append(terms, RuleTerm{"rules", entry.Name, entry.Type, string(entry.Phase), entry.Meaning})
	}

	return append(terms,
		RuleTerm{"bans", "obj.url", "string", "", "The URL. A comparison holds if it does for the whole URL, or for its path and query."},
		RuleTerm{"bans", "obj.host", "string", "", "The URL's host."},
		RuleTerm{"bans", "obj.target", "string", "", "Its path and query."},
		RuleTerm{"bans", "obj.path", "string", "", "Its path."},
		RuleTerm{"bans", "obj.status", "integer", "", "The stored status."},
		RuleTerm{"bans", `obj.header("...")`, "string", "", "The stored values of that header."},
	)
}
