import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Debezium's embedded engine, from PostgreSQL on loopback to Kafka: BROKERS PORT TOPIC_PREFIX. */
public class Changes {
    public static void main(String[] arguments) {
        var settings = new Properties();
        settings.putAll(Map.of(
            "name", "changes",
            "connector.class", "io.debezium.connector.postgresql.PostgresConnector",
            "offset.storage", "org.apache.kafka.connect.storage.MemoryOffsetBackingStore",
            "plugin.name", "pgoutput",
            "database.hostname", "127.0.0.1",
            "database.port", arguments[1],
            "database.user", "postgres",
            "database.dbname", "postgres",
            "topic.prefix", arguments[2]));
        var producer = new KafkaProducer<>(
            Map.<String, Object>of("bootstrap.servers", arguments[0]), new StringSerializer(), new StringSerializer());
        DebeziumEngine.create(Json.class)
            .using(settings)
            .notifying(change -> producer.send(new ProducerRecord<>(change.destination(), change.key(), change.value())))
            .build()
            .run();
    }
}
