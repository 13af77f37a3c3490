package sink

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"
	"unicode"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/eclipse/paho.golang/paho/session"
	"github.com/eclipse/paho.golang/paho/session/state"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/journal"
)

// mqttWindow is the most events that are sent ahead of their acknowledgements. The client also
// keeps to the broker's Receive Maximum.
const mqttWindow = 256

// broker is an MQTT 5 server. Each connection is a clean session: the journal is the only queue,
// and a second one in the client would send events out of order.
type broker struct {
	config config.MQTT
	reader string
	prefix string // of both topics

	conn    net.Conn
	client  *paho.Client // nil without a connection
	session *receipts
	lost    chan error
	retain  bool // the broker keeps messages
}

func newBroker(c config.MQTT, reader string) *broker {
	return &broker{config: c, reader: reader, prefix: c.Topic + "/" + topicLevel(reader), retain: true}
}

// topicLevel makes one level of a name, and different ones of different names. What MQTT gives a
// meaning to, or what a broker may refuse, is written as in a URL.
func topicLevel(name string) string {
	var level strings.Builder
	for _, r := range name {
		if unicode.IsGraphic(r) && !strings.ContainsRune("/+#%", r) {
			level.WriteRune(r)
			continue
		}
		for _, b := range []byte(string(r)) {
			fmt.Fprintf(&level, "%%%02X", b)
		}
	}
	return level.String()
}

// receipts is a session that keeps the way to the last message's acknowledgement, which the client
// does not hand out when it publishes without waiting.
type receipts struct {
	*state.State
	last <-chan packets.ControlPacket
}

func (r *receipts) AddToSession(ctx context.Context, p session.Packet) (_ <-chan packets.ControlPacket, err error) {
	r.last, err = r.State.AddToSession(ctx, p)
	return r.last, err
}

func (b *broker) dial(ctx context.Context) (net.Conn, error) {
	scheme, address, _ := strings.Cut(b.config.Server, "://")
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if conn = (promptConn{conn}); scheme != "mqtts" {
		return conn, nil
	}
	settings := cmp.Or(b.config.TLS.Config().Clone(), &tls.Config{})
	settings.ServerName, _, _ = net.SplitHostPort(address)
	secure := tls.Client(conn, settings)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secure, nil
}

func (b *broker) connect(ctx context.Context) (<-chan error, error) {
	opening, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	conn, err := b.dial(opening)
	if err != nil {
		return nil, err
	}
	lost, receipts := make(chan error, 1), &receipts{State: state.NewInMemory()}
	lose := func(err error) {
		select {
		case lost <- err:
		default:
		}
	}
	client := paho.NewClient(paho.ClientConfig{
		Conn: packets.NewThreadSafeConn(conn), Session: receipts, PacketTimeout: b.config.Timeout,
		OnClientError: func(err error) { lose(fmt.Errorf("the connection was lost: %w", err)) },
		OnServerDisconnect: func(d *paho.Disconnect) {
			lose(fmt.Errorf("the broker ended the connection: %s", (&packets.Disconnect{ReasonCode: d.ReasonCode}).Reason()))
		},
	})
	answer, err := client.Connect(opening, b.greeting())
	if err != nil {
		if _ = conn.Close(); answer == nil {
			return nil, fmt.Errorf("no answer in MQTT 5: %w", err)
		}
		if answer.ReasonCode == packets.ConnackRetainNotSupported && b.retain {
			b.retain = false
			return b.connect(ctx)
		}
		return nil, fmt.Errorf("the broker refused the connection: %s", (&packets.Connack{ReasonCode: answer.ReasonCode}).Reason())
	}
	b.conn, b.client, b.session, b.lost = conn, client, receipts, lost
	if answer.Properties != nil && !answer.Properties.RetainAvailable {
		b.retain = false
	}
	_, err = b.publish(ctx, b.prefix+"/status", b.retain, b.status("online"))
	return lost, err
}

func (b *broker) greeting() *paho.Connect {
	c := b.config
	return &paho.Connect{
		ClientID: cmp.Or(c.ClientID, "rfidd-"+topicLevel(b.reader)), CleanStart: true, KeepAlive: uint16(c.KeepAlive.Seconds()),
		Username: c.Username, UsernameFlag: c.Username != "",
		Password: []byte(c.Password.Reveal()), PasswordFlag: c.Password.Reveal() != "",
		WillMessage:    &paho.WillMessage{Topic: b.prefix + "/status", Payload: b.status("offline"), QoS: 1, Retain: b.retain},
		WillProperties: &paho.WillProperties{ContentType: contentType},
		Properties:     &paho.ConnectProperties{ReceiveMaximum: new(uint16(1)), RequestProblemInfo: true}, // it subscribes to nothing
	}
}

func (b *broker) status(state string) []byte {
	return event.Begin(nil).Text("type", "status").Text("reader", b.reader).Text("state", state).End()
}

func (b *broker) send(ctx context.Context, records []journal.Record) (int, error) {
	payloads := make([][]byte, len(records))
	for i, r := range records {
		payloads[i] = r.JSON
	}
	return b.publish(ctx, b.prefix+"/events", false, payloads...)
}

// publish sends messages at QoS 1, and returns how many, from the first, were acknowledged. The
// timeout is on a lack of progress, so a slow link is no failure.
func (b *broker) publish(ctx context.Context, topic string, retain bool, payloads ...[]byte) (acknowledged int, err error) {
	conn := b.conn
	work, abort := outlast(ctx)
	defer abort(nil)
	stalled := time.AfterFunc(b.config.Timeout, func() { abort(fmt.Errorf("the broker did not answer within %v", b.config.Timeout)) })
	defer stalled.Stop()
	defer context.AfterFunc(work, func() { _ = conn.Close() })() // which ends a write or a wait that is stuck

	var waiting []<-chan packets.ControlPacket
	for _, payload := range payloads {
		message := &paho.Publish{Topic: topic, QoS: 1, Retain: retain, Payload: payload, Properties: &paho.PublishProperties{ContentType: contentType}}
		if _, err = b.client.PublishWithOptions(work, message, paho.PublishOptions{Method: paho.PublishMethod_AsyncSend}); err != nil {
			break
		}
		waiting = append(waiting, b.session.last)
		stalled.Reset(b.config.Timeout)
	}
	for _, receipt := range waiting {
		// The session yields an empty packet when the connection ends, so this cannot hang.
		ack, ok := (<-receipt).Content.(*packets.Puback)
		if !ok {
			err = session.ErrNoConnection
			break
		}
		if ack.ReasonCode >= packets.PubackUnspecifiedError {
			return acknowledged, fmt.Errorf("the broker refused a message on %s: %s", topic, ack.Reason())
		}
		acknowledged++
		stalled.Reset(b.config.Timeout)
	}
	if err != nil {
		err = b.explain(work, err)
	}
	return acknowledged, err
}

// explain prefers the cause of a connection's end to its symptom.
func (b *broker) explain(work context.Context, symptom error) error {
	if cause := context.Cause(work); cause != nil {
		return cause
	}
	if !errors.Is(symptom, paho.ErrInvalidArguments) {
		select {
		case cause := <-b.lost:
			return cause
		case <-time.After(100 * time.Millisecond):
		}
	}
	return symptom
}

func (b *broker) disconnect(last bool) {
	if b.client == nil {
		return
	}
	if last { // the broker then publishes the will, so that the status is true after an orderly stop too
		_ = b.conn.SetDeadline(time.Now().Add(farewell))
		_ = b.client.Disconnect(&paho.Disconnect{ReasonCode: packets.DisconnectDisconnectWithWillMessage})
	}
	_ = b.conn.Close()
	<-b.client.Done()
	_ = b.session.Close()
	b.client = nil
}
