package syntax

import "slices"

// The levels of precedence, from the loosest.
const (
	levelOr = iota
	levelAnd
	levelComparison
	levelSum
	levelProduct
	levelOperand
)

var operatorsByLevel = [...][]string{
	levelOr:         {"||"},
	levelAnd:        {"&&"},
	levelComparison: {"==", "!=", "<", ">", "<=", ">=", "~", "!~"},
	levelSum:        {"+", "-"},
	levelProduct:    {"*", "/", "%"},
}

func (p *parser) expression() Expr {
	return p.binary(levelOr)
}

func (p *parser) binary(level int) Expr {
	if level == levelOperand {
		return p.methodCalls(p.operand())
	}

	// Unlike C's, VCL's ! negates a whole comparison: !client.ip ~ staff.
	if level == levelComparison && p.token.is("!") {
		return &Unary{p.operator().Position, "!", p.binary(level)}
	}

	left := p.binary(level + 1)

	for slices.ContainsFunc(operatorsByLevel[level], p.token.is) {
		operator := p.operator()
		left = &Binary{operator.Position, operator.text, left, p.binary(level + 1)}
	}

	return left
}

func (p *parser) operator() token {
	if p.operators++; p.operators > MaxOperators {
		p.fail(p.token.Errorf("a statement may have at most %d operators", MaxOperators))
	}

	return p.advance()
}

func (p *parser) operand() Expr {
	switch first := p.token; {
	case first.is("("):
		return p.parenthesised()
	case first.is("-"):
		return &Unary{p.operator().Position, "-", p.operand()}
	case first.kind == tokenString:
		return &String{first.Position, p.advance().text}
	case first.kind == tokenBlob:
		return &Blob{first.Position, p.advance().text}
	case first.kind == tokenNumber:
		return p.number()
	}

	name := p.name("a value")
	if p.token.is("(") {
		return p.call(name)
	}

	return name
}

func (p *parser) number() *Number {
	digits := p.advance()
	number := &Number{Position: digits.Position, Digits: digits.text}

	// A name on the next line is more likely to follow a forgotten semicolon.
	if p.token.kind == tokenName && p.token.Source == digits.Source && p.token.Offset <= p.end.Offset+1 {
		number.Unit = p.advance().text
	}

	return number
}

func (p *parser) parenthesised() (inner Expr) {
	p.nested(func() {
		p.expect("(")
		inner = p.expression()

		if p.token.is("=") {
			p.fail(p.token.Errorf(`"=" assigns; a comparison is written "=="`))
		}

		p.expect(")")
	})

	return inner
}

// methodCalls reads the calls that follow a value, as in "a".upper().
func (p *parser) methodCalls(value Expr) Expr {
	for p.token.is(".") {
		p.operator()

		call := p.call(p.name("the name of a method"))
		call.Receiver, value = value, call
	}

	return value
}

func (p *parser) call(name Name) *Call {
	call := &Call{Name: name}

	p.nested(func() {
		for p.expect("("); p.err == nil && !p.accept(")"); {
			call.Arguments = append(call.Arguments, p.argument())

			if !p.token.is(")") && !p.accept(",") {
				p.failExpecting(`"," or ")"`)
			}
		}
	})

	return call
}

func (p *parser) argument() Argument {
	value := p.expression()

	if name, named := value.(Name); named && p.accept("=") {
		return Argument{name, p.expression()}
	}

	return Argument{Value: value}
}
