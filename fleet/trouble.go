package fleet

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"regexp"
	"slices"
	"sync"
	"syscall"

	"github.com/dwaylb/dway/internal/share"
)

// mostCauses bounds the warnings about one outage, in case its errors all differ.
const mostCauses = 16

var errSlow = errors.New("it does not deliver messages in time")

// localAddress differs from one connection to the next, and would make each error seem new.
var localAddress = regexp.MustCompile(`\S+->`)

// troubles logs each cause of trouble with the store once, and keeps the latest for operators.
type troubles struct {
	logger *slog.Logger

	logging sync.Mutex
	logged  share.State
	causes  []string // that have been logged during the present outage
	// loss is why the store is lost, and refusal why it refuses writes.
	loss, refusal string
}

func (m *member) describe(err error) string {
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) {
		return "it closed the connection" // Which of these that gives is a matter of timing.
	}
	return localAddress.ReplaceAllString(m.address.redact(err), "")
}

// noteState takes what is to blame if the node has lost the store.
func (m *member) noteState(cause error) {
	m.logging.Lock()
	defer m.logging.Unlock()
	state := m.node.State()
	switch {
	case state == share.Joined && m.logged != state:
		m.loss, m.causes = "", nil
		m.logger.Info("sharing counts through the store")
	// A node that has just connected again has yet to hear itself, which is no news.
	case state == share.Lost && (m.logged != state || !errors.Is(cause, errSlow)):
		if m.loss = m.describe(cause); !slices.Contains(m.causes, m.loss) && len(m.causes) < mostCauses {
			m.causes = append(m.causes, m.loss)
			m.logger.Warn("cannot share counts through the store; going by this proxy's own until it is back", "error", m.loss)
		}
	}
	m.logged = state
	m.node.SetTrouble(cmp.Or(m.loss, m.refusal))
}

// noteWrite takes the store's answer to a write, which is nil or a refusal.
func (m *member) noteWrite(err error) {
	m.logging.Lock()
	defer m.logging.Unlock()
	before := m.refusal
	if m.refusal = ""; err != nil {
		m.refusal = m.describe(err)
	}
	if m.refusal != before && err != nil {
		m.logger.Warn("the store refuses writes; new drains and weights hold only at this proxy until it takes them", "error", m.refusal)
	} else if m.refusal != before {
		m.logger.Info("the store takes writes again")
	}
	m.node.SetTrouble(cmp.Or(m.loss, m.refusal))
}
