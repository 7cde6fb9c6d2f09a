package pattern

import (
	"encoding/binary"
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

// Go's regexp takes tens of nanoseconds a byte, and a real policy tests a dozen patterns on every
// hit. A deterministic automaton takes one table lookup a byte. It says only whether a pattern
// matches, and only for ASCII text, which is what URLs and headers nearly always are.

const (
	maxStates = 2048

	// Work is counted in instructions visited. These take about 50 ms and a second.
	maxPatternWork = 4 << 20
	maxProgramWork = 64 << 20
)

type state uint16

// The states that end a search, and the state in which it starts.
const (
	stateFailed state = iota
	stateMatched
	stateStart
)

type automaton struct {
	classOf     [utf8.RuneSelf]uint8 // bytes that the pattern does not tell apart share a class
	classes     int
	next        []state // by state and class
	matchesHere []bool  // by state: the pattern matches if the text ends here
}

func (a *automaton) match(text string) (matches, known bool) {
	current := stateStart

	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false, false
		}

		if current = a.next[int(current)*a.classes+int(a.classOf[text[i]])]; current < stateStart {
			return current == stateMatched, true
		}
	}

	return a.matchesHere[current], true
}

// builder makes an automaton by the subset construction: a state is a set of the program's instructions.
type builder struct {
	automaton
	program *syntax.Prog
	samples []rune // a byte of each class

	sets   [][]uint32 // by state
	states map[string]state
	seen   []bool // by instruction
	work   int
}

// newAutomaton returns nil for a program that needs too many states, or that looks for the borders of words or lines.
func newAutomaton(program *syntax.Prog) (_ *automaton, work int) {
	for _, instruction := range program.Inst {
		if instruction.Op == syntax.InstEmptyWidth && syntax.EmptyOp(instruction.Arg)&^(syntax.EmptyBeginText|syntax.EmptyEndText) != 0 {
			return nil, 0
		}
	}

	b := &builder{program: program, states: map[string]state{}, seen: make([]bool, len(program.Inst))}
	if b.work = len(program.Inst) * utf8.RuneSelf; b.work > maxPatternWork {
		return nil, 0
	}

	b.findClasses()
	b.sets = [][]uint32{stateStart: b.follow([]uint32{uint32(program.Start)}, syntax.EmptyBeginText)}

	for current := 0; current < len(b.sets); current++ {
		if len(b.sets) > maxStates || b.work > maxPatternWork {
			return nil, b.work
		}

		b.addRow(state(current))
	}

	built := b.automaton

	return &built, b.work
}

func (b *builder) findClasses() {
	classes := map[string]uint8{}
	takers := make([]byte, len(b.program.Inst))

	for character := range rune(utf8.RuneSelf) {
		for i := range takers {
			if takers[i] = 0; takes(&b.program.Inst[i], character) {
				takers[i] = 1
			}
		}

		class, known := classes[string(takers)]
		if !known {
			class = uint8(len(b.samples))
			classes[string(takers)], b.samples = class, append(b.samples, character)
		}

		b.classOf[character] = class
	}

	b.classes = len(b.samples)
}

func (b *builder) addRow(current state) {
	set, borders := b.sets[current], syntax.EmptyEndText
	if current == stateStart {
		borders |= syntax.EmptyBeginText
	}

	b.matchesHere = append(b.matchesHere, b.hasMatch(b.follow(set, borders)))

	for _, sample := range b.samples {
		// A match may also start at the next byte.
		targets := []uint32{uint32(b.program.Start)}

		for _, at := range set {
			if instruction := &b.program.Inst[at]; instruction.Op == syntax.InstMatch {
				targets = append(targets, at)
			} else if takes(instruction, sample) {
				targets = append(targets, instruction.Out)
			}
		}

		b.work += len(set)
		b.next = append(b.next, b.stateOf(b.follow(targets, 0)))
	}
}

// follow returns the instructions that can be reached without taking a byte, and that wait for a byte or for the end.
func (b *builder) follow(from []uint32, borders syntax.EmptyOp) (reached []uint32) {
	clear(b.seen)

	for pending := slices.Clone(from); len(pending) > 0; b.work++ {
		at := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; b.seen[at] {
			continue
		}

		b.seen[at] = true

		switch instruction := &b.program.Inst[at]; instruction.Op {
		case syntax.InstFail:
		case syntax.InstAlt, syntax.InstAltMatch:
			pending = append(pending, instruction.Out, instruction.Arg)
		case syntax.InstCapture, syntax.InstNop:
			pending = append(pending, instruction.Out)
		case syntax.InstEmptyWidth:
			if missing := syntax.EmptyOp(instruction.Arg) &^ borders; missing == 0 {
				pending = append(pending, instruction.Out)
			} else if missing == syntax.EmptyEndText {
				reached = append(reached, at)
			}
		default:
			reached = append(reached, at)
		}
	}

	slices.Sort(reached)

	return reached
}

func (b *builder) stateOf(set []uint32) state {
	switch {
	case len(set) == 0:
		return stateFailed
	case b.hasMatch(set):
		return stateMatched
	}

	key := make([]byte, 0, 4*len(set))
	for _, at := range set {
		key = binary.LittleEndian.AppendUint32(key, at)
	}

	found, known := b.states[string(key)]
	if !known {
		found = state(len(b.sets))
		b.states[string(key)], b.sets = found, append(b.sets, set)
	}

	return found
}

func (b *builder) hasMatch(set []uint32) bool {
	return slices.ContainsFunc(set, func(at uint32) bool { return b.program.Inst[at].Op == syntax.InstMatch })
}

func takes(instruction *syntax.Inst, character rune) bool {
	switch instruction.Op {
	case syntax.InstRune, syntax.InstRune1, syntax.InstRuneAny, syntax.InstRuneAnyNotNL:
		return instruction.MatchRune(character)
	default:
		return false
	}
}
