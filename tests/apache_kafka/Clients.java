import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;
import org.apache.kafka.common.utils.Utils;

/** Kafka's own clients: `produce BROKERS TOPIC string|long` and `consume BROKERS TOPIC`. */
public class Clients {
    public static void main(String[] arguments) throws Exception {
        if (arguments[0].equals("produce")) {
            produce(arguments[1], arguments[2], arguments[3].equals("long"));
        } else {
            consume(arguments[1], arguments[2]);
        }
    }

    /** Each line of the input is a key, a space and a value; or `commit` or `abort`, which ends a transaction. */
    static void produce(String brokers, String topic, boolean longKeys) throws Exception {
        Map<String, Object> settings = Map.of(
            "bootstrap.servers", brokers,
            "transactional.id", topic,
            "compression.type", "zstd",
            "key.serializer", longKeys ? LongSerializer.class : StringSerializer.class,
            "value.serializer", StringSerializer.class);
        try (var producer = new KafkaProducer<Object, String>(settings)) {
            producer.initTransactions();
            producer.beginTransaction();
            for (String line : new BufferedReader(new InputStreamReader(System.in, "UTF-8")).lines().toList()) {
                String[] words = line.split(" ", 2);
                if (words.length == 2) {
                    producer.send(new ProducerRecord<>(topic, longKeys ? Long.valueOf(words[0]) : words[0], words[1]));
                    continue;
                }
                producer.flush();
                if (line.equals("commit")) {
                    producer.commitTransaction();
                } else {
                    producer.abortTransaction();
                }
                producer.beginTransaction();
            }
        }
    }

    /** Prints each record's value, and fails on one that this client would have sent to another partition. */
    static void consume(String brokers, String topic) {
        Map<String, Object> settings = Map.of("bootstrap.servers", brokers, "isolation.level", "read_committed");
        try (var consumer = new KafkaConsumer<>(settings, new ByteArrayDeserializer(), new StringDeserializer())) {
            List<TopicPartition> places =
                consumer.partitionsFor(topic).stream().map(one -> new TopicPartition(topic, one.partition())).toList();
            consumer.assign(places);
            consumer.seekToBeginning(places);
            Map<TopicPartition, Long> ends = consumer.endOffsets(places);
            while (places.stream().anyMatch(place -> consumer.position(place) < ends.get(place))) {
                for (var record : consumer.poll(Duration.ofMillis(200))) {
                    if (Utils.toPositive(Utils.murmur2(record.key())) % places.size() != record.partition()) {
                        throw new AssertionError("a record is in the wrong partition: " + record);
                    }
                    System.out.println(record.value());
                }
            }
        }
    }
}
