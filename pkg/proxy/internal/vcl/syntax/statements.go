package syntax

import (
	"slices"

	"mse/internal/suggest"
)

var (
	statementWords = []string{"if", "set", "unset", "call", "return", "new", "else", "elseif"}
	assignments    = []string{"=", "+=", "-=", "*=", "/="}

	// formerStatements are from Varnish 3, each with what has replaced it.
	formerStatements = map[string]string{
		"error":    `return (synth(STATUS, "REASON"));`,
		"remove":   "unset",
		"purge":    "return (purge);",
		"esi":      "set beresp.do_esi = true;",
		"restart":  "return (restart);",
		"rollback": "std.rollback(req);",
	}
)

func (p *parser) block() []Statement {
	var body []Statement

	p.braces(func() {
		if !p.accept(";") {
			body = append(body, p.statement())
		}
	})

	return body
}

func (p *parser) statement() Statement {
	at := p.token.Position
	p.operators = 0

	switch {
	case p.token.is("{"):
		return &Block{at, p.block()}
	case p.accept("if"):
		return p.conditional(at)
	}

	statement := p.simpleStatement()
	p.expect(";")

	return statement
}

func (p *parser) simpleStatement() Statement {
	word := p.name(`a statement or "}"`)

	switch at := word.Position; word.Text {
	case "set":
		return &Set{at, p.name("a variable"), p.assignment(), p.expression()}
	case "unset":
		return &Unset{at, p.name("a variable")}
	case "call":
		return &CallSub{at, p.name("the name of a subroutine")}
	case "return":
		return &Return{at, p.action()}
	case "new":
		object := p.name("a name for the object")
		p.expect("=")

		return &New{at, object, p.call(p.name("a constructor such as directors.round_robin"))}
	}

	if !p.token.is("(") || word.Text == "else" || word.Text == "elseif" {
		p.refuseStatement(word)
	}

	return p.call(word)
}

func (p *parser) refuseStatement(word Name) {
	switch replacement, former := formerStatements[word.Text]; {
	case former:
		p.fail(word.Errorf("%s is from Varnish 3; write %s", word.Text, replacement))
	case slices.Contains(declarationWords, word.Text):
		p.fail(word.Errorf(`%s cannot stand within a subroutine; is a "}" missing above?`, word.Text))
	case slices.Contains(statementWords, word.Text):
		p.fail(word.Errorf("this %s follows no if", word.Text))
	case slices.ContainsFunc(assignments, p.token.is):
		p.fail(word.Errorf(`an assignment starts with "set"`))
	default:
		p.fail(word.Errorf("%q is not a statement%s", word.Text, suggest.DidYouMean(word.Text, statementWords)))
	}
}

func (p *parser) assignment() string {
	if !slices.ContainsFunc(assignments, p.token.is) {
		p.failExpecting(`"="`)
	}

	return p.advance().text
}

// action reads what follows return.
func (p *parser) action() *Call {
	if p.token.is(";") {
		return nil
	}

	p.expect("(")

	action := &Call{Name: p.name("an action such as pass")}
	if p.token.is("(") {
		action = p.call(action.Name)
	}

	p.expect(")")

	return action
}

func (p *parser) conditional(at Position) *If {
	conditional := &If{Position: at}

	for {
		p.operators = 0
		conditional.Branches = append(conditional.Branches, Branch{p.parenthesised(), p.block()})

		switch {
		case p.accept("elseif"), p.accept("elsif"), p.accept("elif"):
		case !p.accept("else"):
			return conditional
		case !p.accept("if"):
			conditional.Else = p.block()
			return conditional
		}
	}
}
